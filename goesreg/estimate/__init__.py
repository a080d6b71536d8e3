"""Measuring shifts: arrays in, typed results out."""
