"""Channels in, channels out: pair, measure or ask the model, judge, correct. No files."""
