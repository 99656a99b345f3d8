"""Vector files, through GDAL."""
