"""Inertial navigation: mechanization, error dynamics and alignment."""
