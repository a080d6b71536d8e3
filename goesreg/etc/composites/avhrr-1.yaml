# Satpy has no file for this imager, so it would not inherit the modifier.
sensor_name: visir/avhrr-1
