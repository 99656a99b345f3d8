"""Lidar deliveries: finding their tiles, and reading them as grids or points."""
