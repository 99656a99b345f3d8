"""The global search and the snakes."""
