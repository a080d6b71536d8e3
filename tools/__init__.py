"""Scripts that regenerate the tables and thresholds that were fitted to data."""
