"""GNSS/INS navigation. Frames, units and time follow the conventions stated in `sensors`."""
