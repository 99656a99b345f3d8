"""A run as one self-contained HTML page."""

DEFAULT_PLACES = 48
MAX_PLACES = 500
