"""Jobs that join files to numerics."""
