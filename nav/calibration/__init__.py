"""The installation, from the logs alone."""
