"""Vector files on their way into the database and back."""
