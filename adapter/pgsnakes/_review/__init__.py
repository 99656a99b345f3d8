"""What an operator looks at after a run: the report, and the QGIS project."""
