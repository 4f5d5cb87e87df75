"""Running on streams, and serving a drive as streams."""
