"""What a user would write without goesreg: python user_script.py OUT REFERENCE TARGET..."""

import sys
from pathlib import Path

import numpy as np
import rasterio
from scipy import ndimage
from skimage.registration import phase_cross_correlation


def main(folder, reference_path, *target_paths):
    Path(folder).mkdir(exist_ok=True)
    with rasterio.open(reference_path) as source:
        reference = source.read(1).astype(np.float32)
    for path in target_paths:
        with rasterio.open(path) as source:
            target, profile = source.read(1).astype(np.float32), source.profile
        shift = phase_cross_correlation(reference, target, upsample_factor=100)[0]
        moved = ndimage.shift(target, shift, order=3, mode="nearest")
        with rasterio.open(Path(folder) / Path(path).name, "w", **profile) as out:
            out.write(np.rint(moved).clip(0, 1023).astype(np.uint16), 1)


if __name__ == "__main__":
    main(*sys.argv[1:])
