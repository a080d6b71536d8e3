"""Convert arrays, xarray objects and Satpy Scenes to and from `Channel`."""
