"""The pgsnakes client. Modules that start with an underscore are private."""
