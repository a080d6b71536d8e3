# Satpy merges this into its own visir.yaml, which the imagers' files inherit from.
modifiers:
  coregistered:
    modifier: !!python/name:goesreg.api.satpy_modifier.Coregistered
    # The first of these that the files hold is the reference.
    optional_prerequisites:
      - {wavelength: 11.0, calibration: brightness_temperature}
      - {wavelength: 10.5, calibration: brightness_temperature}
