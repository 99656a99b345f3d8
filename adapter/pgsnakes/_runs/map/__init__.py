"""Adapting a whole map: from files, from frames, or in its database."""
