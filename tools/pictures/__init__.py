"""Draws the pictures of the manual from synthetic scenes."""
