"""Tables and maps as files, whole or only what has changed."""
