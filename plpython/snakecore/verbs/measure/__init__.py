"""Widths, borders, slopes and heights of roads, after Hatger."""
