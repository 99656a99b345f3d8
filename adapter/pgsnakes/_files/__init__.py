"""Users' files, read into memory and written from it."""
