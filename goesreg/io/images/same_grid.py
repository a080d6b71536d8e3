from goesreg.grid import same_grid as same_grid  # TRANSITIONAL
