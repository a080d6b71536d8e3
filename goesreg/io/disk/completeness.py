from goesreg.io.disk.source import Cursor as Cursor  # TRANSITIONAL
