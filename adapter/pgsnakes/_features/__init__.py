"""Features in memory, between files and tables: layers, geometries, coordinate systems and what attributes mean."""
