"""Broad rivers: polygons whose banks are adapted by twin snakes."""
