"""Channels in, channels out: measure or predict a shift, check it, and correct. No files."""
