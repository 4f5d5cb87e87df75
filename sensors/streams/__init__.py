"""Serial, TCP and NTRIP streams."""
