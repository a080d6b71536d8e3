"""One module for each image format, reading to and writing from a `Channel`."""
