"""GNSS models: orbits, atmosphere, the observation model and differencing."""
