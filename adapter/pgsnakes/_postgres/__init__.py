"""Reaching a database that has the extension: connections, the private server, and installing."""
