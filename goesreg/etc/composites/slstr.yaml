# S8 and F2 share a wavelength, so that does not name the reference.
modifiers:
  coregistered:
    modifier: !!python/name:goesreg.api.satpy_modifier.Coregistered
    optional_prerequisites:
      - {name: S8, calibration: brightness_temperature, stripe: i}
