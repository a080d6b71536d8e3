"""Every default that a user can change. This imports nothing, so that `--help` starts quickly."""

METHOD, METHODS = "local", ("local", "gii4c")
MAX_SHIFT = 5.0  # pixels
AXIS, AXES = "auto", ("auto", "x", "both")
REACH = 2.0  # hours from a model's data
HOT_SPOTS, HOT_SPOT_MODES = "auto", ("auto", "on", "off")
RESAMPLING, RESAMPLINGS = "fftr", ("fftr", "guided")
EDGES = ("mirror", "missing")
MIN_ROUNDTRIP = 0.8
MAX_GAP = 4  # pixels
MAX_COUNT_SCALE = 2**15 - 1
VALUES = "counts"
MAX_PIXELS = 250_000_000  # eight ABI full disks, or seventeen of the Imager's
