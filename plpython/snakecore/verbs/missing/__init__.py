"""Finding the roads and streams that a layer lacks."""
