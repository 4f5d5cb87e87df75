"""Integer searches and validation."""
