"""Building the extension from its sources, and putting it on a server."""
