"""Keeping a map together: the moves of its lines, carried to what lies on them and beside them."""
