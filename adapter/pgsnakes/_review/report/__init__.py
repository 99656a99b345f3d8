"""A run as one self-contained HTML page."""

DEFAULT_PLACES = 48
MAX_PLACES = 500
PROPOSED = "#00a651"
"""The colour of a proposal, here and in QGIS."""
