"""Getting events to sockets once and in order."""
