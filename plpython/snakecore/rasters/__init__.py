"""Access to the raster layers of a survey."""
