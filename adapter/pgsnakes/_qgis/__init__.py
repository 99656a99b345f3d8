"""A styled QGIS project for reviewing a layer. It is plain XML, so writing it needs no QGIS."""
