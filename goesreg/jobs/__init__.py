"""Paths in, paths out: read, call the pipeline, write."""
