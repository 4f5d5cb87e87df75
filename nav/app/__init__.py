"""The commands. The only part that prints."""
