"""From the points of one window to terrain, vegetation and buildings."""
