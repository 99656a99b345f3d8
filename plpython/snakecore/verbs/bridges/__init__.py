"""Finds the bridges of a layer of roads."""
