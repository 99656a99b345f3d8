"""What every part of the client uses: errors, progress, paths, and files that are temporary or written whole."""
