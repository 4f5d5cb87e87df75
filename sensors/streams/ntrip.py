"""An NTRIP client, versions 1 and 2. Of a caster's words only its mount points are ever repeated in a message."""

import base64
import re
import time
from collections.abc import Callable

from sensors.streams.address import Address
from sensors.streams.links import CONNECT_S, SocketLink, connect

GGA_INTERVAL_S = 5.0
_MAX_HEADER_BYTES = 1 << 14
_MAX_TABLE_BYTES = 1 << 20


class RefusedError(ConnectionError):
    """The caster understood and said no: asking again will hardly help."""


class Dechunker:
    """Undoes HTTP's chunked encoding as the bytes arrive, without waiting for a chunk's end."""

    def __init__(self) -> None:
        self._pending, self._remaining = b"", 0
        self.finished = False

    def feed(self, data: bytes) -> bytes:
        data, self._pending, pieces = self._pending + data, b"", []
        while data and not self.finished:
            if self._remaining:
                pieces.append(data[: self._remaining])
                data, self._remaining = data[self._remaining :], self._remaining - len(pieces[-1])
            elif size := re.match(rb"(?:\r\n)?([0-9a-fA-F]{1,8}) *(?:;[^\r\n]*)?\r\n", data):
                data, self._remaining = data[size.end() :], int(size[1], 16)
                self.finished = self._remaining == 0
            elif len(data) > 256 or b"\n" in data[2:]:
                raise ConnectionError("the caster's chunked encoding is broken")
            else:
                self._pending, data = data, b""
        return b"".join(pieces)


class NtripLink:
    """`position` gives the rover's GGA sentence, or None while it has none; network mount points need it."""

    def __init__(self, address: Address, version: int, position: Callable[[], bytes | None]) -> None:
        self._address, self._position, self._next_gga = address, position, 0.0
        self._chunks: Dechunker | None = None
        connection = connect(address)
        if address.scheme == "ntrip+tls":
            import ssl

            connection = ssl.create_default_context().wrap_socket(connection, server_hostname=address.host)
        self._link = SocketLink(connection)
        try:
            connection.sendall(self._request(version))
            self._first = self._answer()
        except BaseException:
            self.close()
            raise

    def read(self) -> bytes:
        if self._chunks and self._chunks.finished:
            raise EOFError
        if time.monotonic() >= self._next_gga and (sentence := self._position()):
            self._link.socket.sendall(sentence)
            self._next_gga = time.monotonic() + GGA_INTERVAL_S
        data, self._first = self._first or self._link.read(), b""
        return self._chunks.feed(data) if self._chunks else data

    def write(self, data: bytes) -> int:
        return self._link.write(data)

    def close(self) -> None:
        self._link.close()

    def _request(self, version: int) -> bytes:
        address = self._address
        lines = [
            f"GET /{address.path} HTTP/1.{version - 1}",
            f"Host: {address.authority}",
            "User-Agent: NTRIP lanefix/1",
        ]
        if address.user or address.password:
            token = base64.b64encode(f"{address.user}:{address.password}".encode(errors="surrogateescape"))
            lines.append(f"Authorization: Basic {token.decode()}")
        if version == 2:
            lines += ["Ntrip-Version: Ntrip/2.0", "Connection: close"]
            if sentence := self._position():
                lines.append(f"Ntrip-GGA: {sentence.decode().strip()}")
        return "\r\n".join([*lines, "", ""]).encode()

    def _answer(self) -> bytes:
        """Read the caster's header, and return what follows it."""
        status, rest = self._until(b"\r\n", b"", _MAX_HEADER_BYTES)
        if status.startswith(b"ICY 200"):
            return rest.removeprefix(b"\r\n")
        if status.startswith(b"SOURCETABLE"):
            raise self._no_such_mount(rest)
        code = int(match[1]) if (match := re.match(rb"HTTP/1\.[01] +([0-9]{3})", status)) else 0
        if code in (401, 403) or status.startswith(b"ERROR - Bad Password"):
            raise RefusedError("the caster refused the user name or the password")
        if code == 404:
            raise RefusedError("the caster has no such mount point")
        if code != 200:
            raise ConnectionError(f"the caster answered with HTTP status {code}" if code else "not an NTRIP caster")
        header, rest = self._until(b"\r\n\r\n", b"\r\n" + rest, _MAX_HEADER_BYTES)
        if re.search(rb"(?im)^content-type: *gnss/sourcetable", header):
            raise self._no_such_mount(rest)
        if re.search(rb"(?im)^content-type: *text/html", header):
            raise RefusedError("a web server answered, not an NTRIP caster")
        if re.search(rb"(?im)^transfer-encoding:.*chunked", header):
            self._chunks = Dechunker()
        return rest

    def _until(self, end: bytes, data: bytes, limit: int) -> tuple[bytes, bytes]:
        deadline = time.monotonic() + CONNECT_S
        while end not in data:
            if len(data) > limit or time.monotonic() > deadline:
                raise ConnectionError("no NTRIP answer")
            data += self._link.read()
        before, _, after = data.partition(end)
        return before, after

    def _no_such_mount(self, table: bytes) -> RefusedError:
        try:
            table = self._until(b"ENDSOURCETABLE", table, _MAX_TABLE_BYTES)[0]
        except (OSError, EOFError):
            table = b""
        names = [name.decode() for name in re.findall(rb"(?m)^STR;([\w.-]{1,100});", table)]
        names = [name for name in names if not (self._address.password and self._address.password in name)]
        offer = f"; it offers {', '.join(names[:12])}{', ...' if len(names) > 12 else ''}" if names else ""
        return RefusedError(f"the caster has no such mount point{offer}")
