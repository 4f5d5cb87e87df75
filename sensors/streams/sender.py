"""An output that stays connected."""

import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from sensors.errors import InputError
from sensors.streams import links
from sensors.streams.address import Address
from sensors.streams.receiver import Event

_BACKLOG = 1000  # messages
_RETRY_S = 0.5


class Sender:
    """Writes whole messages from a thread of its own. A listener serves any number of clients.

    `send` never waits on a network or a serial port: what cannot be delivered is counted in `dropped`, and a client
    that stops reading is cut off. A `patient` sender waits instead, and loses nothing; files and pipes always do.
    """

    def __init__(
        self, address: Address, tell: Callable[[Event], None] = lambda _: None, *, patient: bool = False
    ) -> None:
        if address.scheme.startswith("ntrip"):
            raise InputError(str(address), "NTRIP is for input only")
        self._is_file = address.scheme in ("file", "-")
        self._patient, self._tell = patient or self._is_file, tell
        self._listener = links.bind(address) if address.scheme == "listen" else None
        self.address = replace(address, port=self._listener.getsockname()[1]) if self._listener else address
        self.dropped = 0
        self.broken: OSError | None = None  # why a file or pipe takes no more
        self.connected = threading.Event()
        self._links: list[links.Link] = []
        self._queue: queue.Queue[bytes | None] = queue.Queue(_BACKLOG)
        self._stop = threading.Event()
        self._next_try, self._told = 0.0, ""
        if self._is_file:
            self._add(links.FileLink(address, writing=True))
        elif address.scheme == "serial":
            self._connect()
        self._thread = threading.Thread(target=self._run, name=str(self.address), daemon=True)
        self._thread.start()

    def send(self, message: bytes) -> None:
        try:
            self._queue.put(message, block=self._patient)
        except queue.Full:
            self.dropped += 1

    def close(self, wait_s: float | None = 2.0) -> None:
        """Deliver what is queued, for at most `wait_s`."""
        with suppress(queue.Full):
            self._queue.put(None, timeout=wait_s)
        self._thread.join(wait_s)
        self._stop.set()

    def _run(self) -> None:
        while not self._stop.is_set():
            try:
                message = self._queue.get(timeout=links.POLL_S)
            except queue.Empty:
                self._connect()
                continue
            if message is None:
                break
            while not self._deliver(message):
                if not self._patient or self.broken or self._stop.wait(links.POLL_S):
                    self.dropped += 1
                    break
        for link in self._links:
            link.close()
        if self._listener:
            self._listener.close()

    def _deliver(self, message: bytes) -> bool:
        self._connect()
        for link in list(self._links):
            try:
                rest = message
                while rest and not self._stop.is_set():
                    taken = link.write(rest)
                    if not taken and not self._patient:
                        raise ConnectionError("the other side does not read")
                    rest = rest[taken:]
            except OSError as error:
                self._links.remove(link)
                link.close()
                self.broken = error if self._is_file else None
                self._tell(Event("lost", links.describe(error)))
        return bool(self._links)

    def _connect(self) -> None:
        if self._listener:
            if client := links.accept(self._listener, 0):
                self._add(client)
        elif not (self._links or self._is_file) and time.monotonic() >= self._next_try:
            try:
                self._add(self._open())
            except OSError as error:
                if (cause := links.describe(error)) != self._told:
                    self._told = cause
                    self._tell(Event("waiting", cause))
            self._next_try = time.monotonic() + _RETRY_S

    def _open(self) -> links.Link:
        if self.address.scheme == "serial":
            return links.SerialLink(self.address)
        if self.address.scheme == "udp":
            return links.datagrams_to(self.address)
        return links.SocketLink(links.connect(self.address))

    def _add(self, link: links.Link) -> None:
        self._links.append(link)
        self._told = ""
        self.connected.set()
        if not self._is_file and self.address.scheme != "udp":
            self._tell(Event("connected"))
