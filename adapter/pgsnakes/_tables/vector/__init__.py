"""A layer as a PostGIS table, and a table as a layer. Neither needs the extension."""
