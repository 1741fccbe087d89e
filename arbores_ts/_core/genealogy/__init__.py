"""Trees and the events between them, as a path and as a block that can be edited."""
