from goesreg.io.images.count_scaling import native_values as native_values  # TRANSITIONAL
from goesreg.io.images.count_scaling import with_gvar_counts as with_gvar_counts
