"""Read each infrared file of a folder, and write it again: python rewrite_script.py IN OUT"""

import sys
from pathlib import Path

import netCDF4


def rewrite(source, output):
    with netCDF4.Dataset(source) as old, netCDF4.Dataset(output, "w", format=old.data_model) as new:
        old.set_auto_maskandscale(False)
        new.setncatts(old.__dict__)
        for name, dimension in old.dimensions.items():
            new.createDimension(name, len(dimension))
        for name, variable in old.variables.items():
            attributes = dict(variable.__dict__)
            fill = attributes.pop("_FillValue", None)
            copy = new.createVariable(name, variable.dtype, variable.dimensions, fill_value=fill)
            copy.setncatts(attributes)
        new.set_auto_maskandscale(False)
        for name, variable in old.variables.items():
            new[name][...] = variable[...]


if __name__ == "__main__":
    folder, out = map(Path, sys.argv[1:])
    out.mkdir()
    for path in sorted(folder.glob("*.BAND_0[2346].nc")):
        rewrite(path, out / path.name)
