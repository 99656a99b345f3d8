"""From files into tables, and from tables back to files."""
