"""CF NetCDF, and the satellite formats that are built on NetCDF."""
