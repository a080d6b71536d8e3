# TRANSITIONAL
from goesreg.io.images.cf.netcdf import open_contents as open_raw  # noqa: F401
