"""A module for each raster format. `irlrs.io.registry` lists them."""
