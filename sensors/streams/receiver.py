"""An input that stays connected."""

import itertools
import select
import threading
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Literal

from sensors.errors import InputError
from sensors.streams import links
from sensors.streams.address import Address
from sensors.streams.ntrip import NtripLink, RefusedError

FIRST_RETRY_S, LONGEST_RETRY_S = 0.1, 5.0
_GIVE_WAY_S = 1.0  # a connection to our listener that is quiet for so long gives way to a waiting one


@dataclass(frozen=True)
class Event:
    """A change in a connection. After "ended" and "failed" nothing more comes."""

    kind: Literal["connected", "waiting", "lost", "ended", "failed"]
    cause: str = ""

    def __str__(self) -> str:
        return f"{self.kind}: {self.cause}" if self.cause else self.kind


class Receiver:
    """A thread that hands a stream's bytes and events to `deliver`, and reconnects until it is closed.

    A connection without a byte for `idle_s` is taken for dead. With `once`, the first connection is the last.
    """

    def __init__(
        self,
        address: Address,
        deliver: Callable[[bytes | Event], None],
        position: Callable[[], bytes | None] = lambda: None,
        *,
        once: bool = False,
        idle_s: float = 60.0,
    ) -> None:
        self._deliver, self._position, self._idle_s = deliver, position, idle_s
        self._is_file = address.scheme in ("file", "-")
        self._once = once or self._is_file
        self._bound = links.bind(address) if address.scheme in ("listen", "udp") else None
        self.address = replace(address, port=self._bound.getsockname()[1]) if self._bound else address
        self._versions = itertools.cycle([address.version] if address.version else [2, 1])
        self._version = next(self._versions)
        self._link: links.Link | None = None
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name=str(self.address), daemon=True)
        self._thread.start()

    def write(self, data: bytes) -> bool:
        """Send the other way, as corrections go to a receiver. Says whether the link took it all."""
        try:
            return (link := self._link) is not None and link.write(data) == len(data)
        except OSError:
            return False

    def close(self) -> None:
        self._stop.set()
        self._thread.join(1.0)

    def _run(self) -> None:
        last = Event("failed", "internal error")
        try:
            self._stay_connected()
            last = Event("ended")
        except InputError as error:
            last = Event("failed", error.cause)
        finally:
            if self._bound:
                self._bound.close()
            self._deliver(last)

    def _stay_connected(self) -> None:
        pause, told, worked = FIRST_RETRY_S, set(), False
        while not self._stop.is_set():
            try:
                link = self._open()
            except (OSError, EOFError) as error:
                cause = links.describe(error)
                if isinstance(error, RefusedError) and not worked:
                    raise InputError(str(self.address), cause) from None
                if not (worked or isinstance(error, ConnectionRefusedError)):
                    self._version = next(self._versions)  # some old casters hang up on a version 2 request
                if cause not in told:
                    told.add(cause)
                    self._deliver(Event("waiting", cause))
            else:
                if link is None:
                    continue
                self._link = link
                self._deliver(Event("connected"))
                with closing(link):
                    cause, had_data = self._pump(link)
                    self._link = None
                if self._once or self._stop.is_set():
                    return
                self._deliver(Event("lost", cause))
                worked, pause, told = True, FIRST_RETRY_S if had_data else pause, set()
            if not self._bound:
                self._stop.wait(pause)
                pause = min(2 * pause, LONGEST_RETRY_S if self.address.path and self.address.host else 1.0)

    def _open(self) -> links.Link | None:
        address = self.address
        if self._bound and address.scheme == "listen":
            return links.accept(self._bound, links.POLL_S)
        if self._bound:
            return links.SocketLink(self._bound.dup())
        if self._is_file:
            return links.FileLink(address, writing=False)
        if address.scheme == "serial":
            return links.SerialLink(address)
        if address.scheme == "tcp":
            return links.SocketLink(links.connect(address))
        return NtripLink(address, self._version, self._position)

    def _pump(self, link: links.Link) -> tuple[str, bool]:
        """Why the link ended, and whether it brought anything."""
        heard, had_data = time.monotonic(), False
        while not self._stop.is_set():
            try:
                data = link.read()
            except (OSError, EOFError) as error:
                return links.describe(error), had_data
            if data:
                self._deliver(data)
                heard, had_data = time.monotonic(), True
            elif not self._once and self.address.scheme != "udp":
                quiet_s = time.monotonic() - heard
                if quiet_s > self._idle_s:
                    return f"nothing came for {self._idle_s:g} s", had_data
                if quiet_s > _GIVE_WAY_S and self._bound and select.select([self._bound], [], [], 0)[0]:
                    return "gave way to a new connection", had_data
        return "stopped", had_data
