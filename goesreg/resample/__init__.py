"""Resampling: arrays in, arrays out."""
