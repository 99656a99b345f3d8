"""The demo: a synthetic village, adapted through SQL."""
