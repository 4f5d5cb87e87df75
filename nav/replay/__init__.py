"""Drive folders, running them, and their results."""
