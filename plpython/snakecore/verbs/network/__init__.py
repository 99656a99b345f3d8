"""Adapting a network of roads or streams."""
