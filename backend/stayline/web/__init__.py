"""The socket, the HTTP API and the PWA's files."""
