"""The container's start script, and its test."""
