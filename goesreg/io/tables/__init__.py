"""Tables of shifts, and models."""
