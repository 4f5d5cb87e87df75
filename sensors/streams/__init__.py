"""Serial, TCP, UDP and NTRIP streams that reconnect, and the measurements in them. They serve `lanefix live`."""

__all__: list[str] = []
