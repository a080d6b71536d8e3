"""Benchmarks against other tools; see docs/benchmarks.md."""
