"""The live R: finding it, calling it, and the data sets of its packages."""
