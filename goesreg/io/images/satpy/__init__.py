"""Files that are read through Satpy."""
