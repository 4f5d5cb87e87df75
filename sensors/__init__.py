"""What arrives from outside: time, geodesy, signals, typed records, file formats and streams.

Conventions, which `nav` shares:

- Time is an integer count of nanoseconds (`time_ns`), in GPS time since 1980-01-06 unless a record's `clock` says
  otherwise.
- Units are SI and radians. A name carries its unit, and its frame where one could doubt it.
- Frames: `ecef` (WGS 84), `ned` (north, east, down), `body` (the vehicle's forward, right, down).
  A rotation `a_from_b` turns a vector's `b` coordinates into its `a` coordinates.
- A missing real value is NaN.
"""
