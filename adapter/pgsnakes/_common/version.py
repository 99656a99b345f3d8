"""The version of the client, which installs the extension of the same version."""

__version__ = "0.3.0"
