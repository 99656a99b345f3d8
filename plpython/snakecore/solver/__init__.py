"""The one solver: error field, courses, decision, snake and doubts. Start reading at `fit.py`."""
