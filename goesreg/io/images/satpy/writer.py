from goesreg.io.images.cf.writer import write as write  # TRANSITIONAL
