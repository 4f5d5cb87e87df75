"""Serial, TCP, UDP and NTRIP streams that reconnect, and the measurements in them."""

from sensors.streams.address import Address, redact
from sensors.streams.decoding import StreamDecoder
from sensors.streams.receiver import Event, Receiver
from sensors.streams.sender import Sender

__all__ = ["Address", "Event", "Receiver", "Sender", "StreamDecoder", "redact"]
