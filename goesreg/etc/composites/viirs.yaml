# VIIRS has a window channel on each of its two grids.
modifiers:
  coregistered:
    modifier: !!python/name:goesreg.api.satpy_modifier.Coregistered
    optional_prerequisites:
      - {name: M15, calibration: brightness_temperature}
      - {name: I05, calibration: brightness_temperature}
