"""A styled QGIS project for reviewing a layer, and the archive of the plugin. Writing them needs no QGIS."""
