"""Lane geometry."""
