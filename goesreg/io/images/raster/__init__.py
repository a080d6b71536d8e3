"""Rasters that GDAL reads, and the GeoTIFF and PNG writers."""
