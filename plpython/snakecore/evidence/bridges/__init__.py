"""Finding bridges in the terrain, and letting them guide a snake (thesis 3.3 and 3.4.2.4)."""
