"""From a PostGIS table to a file, and back into the table. Only `export` needs the extension."""
