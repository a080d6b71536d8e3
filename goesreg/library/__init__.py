"""Import paths that users' Satpy configurations name."""
