"""Rubber sheeting: the moves of a run, carried to other geometry."""
