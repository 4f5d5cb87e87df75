"""Every kind of link on loopback, against RTKLIB's str2str where it speaks the protocol."""

import base64
import io
import os
import queue
import socket
import subprocess
import threading
import time
from contextlib import ExitStack, closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sensors.errors import InputError
from sensors.streams.address import Address, redact
from sensors.streams.ntrip import Dechunker
from sensors.streams.receiver import Event, Receiver
from sensors.streams.sender import Sender

PATIENCE_S = 60
GGA = b"$GPGGA,120000.00,3500.0000000,N,13900.0000000,E,4,12,1.0,10.000,M,0.0,M,1.0,0000*7A\r\n"


class Inbox:
    def __init__(self, address, **options):
        self.items, self.data, self.events = queue.Queue(), b"", []
        self.receiver = Receiver(Address.parse(address), self.items.put, **options)
        self.close, self.port = self.receiver.close, self.receiver.address.port

    def until(self, wanted, meanwhile=lambda: None):
        deadline = time.monotonic() + PATIENCE_S
        while not (
            wanted in self.data if isinstance(wanted, bytes) else self.events and self.events[-1].kind == wanted
        ):
            assert time.monotonic() < deadline, self.events
            try:
                item = self.items.get(timeout=0.05)
            except queue.Empty:
                meanwhile()
                continue
            if isinstance(item, Event):
                self.events.append(item)
            else:
                self.data += item


@pytest.fixture
def keep():
    with ExitStack() as stack:
        yield lambda thing: stack.enter_context(closing(thing))


@pytest.fixture
def str2str(program, tmp_path):
    started = []

    def start(*arguments):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        started.append(subprocess.Popen([program("str2str"), *arguments], bufsize=0, cwd=tmp_path, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("tcp://:{}", "tcpsvr://:{}"),
        ("listen://:{}", "tcpcli://127.0.0.1:{}"),
        ("ntrip://me:secret@:{}/BASE?version=1", "ntripc://me:secret@:{}/BASE"),
        ("ntrip://me:secret@:{}/BASE", "ntripc://me:secret@:{}/BASE"),
    ],
)
def test_input_resumes_after_its_peer_is_killed(str2str, keep, ours, theirs):
    port = free_port()
    inbox = keep(Inbox(ours.format(port)))
    for word in (b"\xd3first\r\n", b"\x00second"):
        peer = str2str("-out", theirs.format(port))
        inbox.until(word, lambda peer=peer, word=word: peer.stdin.write(word))
        peer.kill()
        peer.wait()  # or the next one may find the port still taken
        inbox.until("lost")
    assert not inbox.data.replace(b"\xd3first\r\n", b"").replace(b"\x00second", b"")


@pytest.mark.parametrize(
    ("address", "cause"), [("me:wrong-secret@:{}/BASE", "refused the user"), ("me:secret@:{}/NONE", "no such mount")]
)
def test_a_casters_refusal_is_final_and_names_no_password(str2str, keep, address, cause):
    port = free_port()
    peer = str2str("-out", f"ntripc://me:secret@:{port}/BASE")
    inbox = keep(Inbox("ntrip://" + address.format(port)))
    inbox.until("failed", lambda: peer.stdin.write(b"x"))
    assert cause in inbox.events[-1].cause
    assert "secret" not in f"{inbox.events} {inbox.receiver.address} {inbox.receiver.address!r}"


@pytest.mark.parametrize(("ours", "theirs"), [("listen://:{}", "tcpcli://127.0.0.1:{}"), ("tcp://:{}", "tcpsvr://:{}")])
def test_output_resumes_after_its_peer_is_killed(str2str, keep, ours, theirs):
    port = free_port()
    sender = keep(Sender(Address.parse(ours.format(port))))
    for _ in range(2):
        peer, deadline = str2str("-in", theirs.format(port)), time.monotonic() + PATIENCE_S
        os.set_blocking(peer.stdout.fileno(), False)
        while not (heard := peer.stdout.read()):
            assert time.monotonic() < deadline
            sender.send(GGA)
            time.sleep(0.02)
        assert heard.startswith(GGA)
        peer.kill()
        peer.wait()


def test_ntrip_2_is_unchunked_and_sends_the_position(keep, data):
    from pyrtcm import RTCMReader

    body = (data / "formats/rtcm3/ntrip_encode_chunked.bin").read_bytes()
    caster = keep(socket.create_server(("127.0.0.1", 0)))
    caster.settimeout(PATIENCE_S)
    inbox = keep(Inbox(f"ntrip://me:p@s/s%3F@:{caster.getsockname()[1]}/VRS", position=lambda: GGA, once=True))
    with caster.accept()[0] as client, client.makefile("rb") as lines:
        request = list(iter(lines.readline, b"\r\n"))
        client.sendall(b"HTTP/1.1 200 OK\r\nNtrip-Version: Ntrip/2.0\r\ntransfer-encoding: chunked\r\n\r\n")
        assert lines.readline() == GGA
        client.sendall(body)
    inbox.until("ended")
    assert request[0] == b"GET /VRS HTTP/1.1\r\n"
    assert {b"Ntrip-Version: Ntrip/2.0\r\n", b"Ntrip-GGA: " + GGA} < set(request)
    assert b"Authorization: Basic " + base64.b64encode(b"me:p@s/s?") + b"\r\n" in request
    frames = [raw for raw, _ in RTCMReader(io.BytesIO(inbox.data), parsed=False)]
    assert len(frames) == 292
    assert b"".join(frames) == inbox.data


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(st.binary(min_size=1, max_size=40), max_size=5), st.integers(1, 20))
def test_chunks_may_be_split_anywhere(chunks, step):
    body, dechunker = b"".join(b"%X;x=1\r\n%s\r\n" % (len(chunk), chunk) for chunk in [*chunks, b""]), Dechunker()
    assert b"".join(dechunker.feed(body[i : i + step]) for i in range(0, len(body), step)) == b"".join(chunks)
    assert dechunker.finished


def test_broken_chunks_and_silence_lead_to_a_new_connection(keep):
    caster = keep(socket.create_server(("127.0.0.1", 0)))
    caster.settimeout(PATIENCE_S)
    inbox = keep(Inbox(f"ntrip://:{caster.getsockname()[1]}/A", idle_s=0.3))
    for body in (b"not a size\r\n", b"", b"2\r\nok\r\n"):
        keep(caster.accept()[0]).sendall(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + body)
    inbox.until(b"ok")
    causes = [event.cause for event in inbox.events if event.kind == "lost"]
    assert causes == ["the caster's chunked encoding is broken", "nothing came for 0.3 s"]


def test_a_serial_port_may_vanish_and_return(keep, tmp_path):
    device = tmp_path / "ttyGNSS"
    inbox = keep(Inbox(f"serial://{device}:460800"))
    inbox.until("waiting")
    for word in (b"\xb5b\r\n\x03one", b"\x11two"):
        master, slave = os.openpty()
        device.symlink_to(os.ttyname(slave))
        inbox.until("connected")
        os.write(master, word)
        inbox.until(word)
        device.unlink()
        os.close(master)
        os.close(slave)
        inbox.until("lost")


def test_udp_carries_one_message_in_each_datagram(keep):
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(PATIENCE_S)
        sender = keep(Sender(Address.parse(f"udp://:{listener.getsockname()[1]}")))
        sender.send(b"one\n")
        sender.send(b"two\n")
        assert [listener.recv(99), listener.recv(99)] == [b"one\n", b"two\n"]


def test_a_client_that_does_not_read_is_cut_off(keep):
    events = queue.Queue()
    sender = keep(Sender(Address.parse("listen://:0"), events.put))
    assert sender.address.host == "127.0.0.1"
    keep(socket.create_connection(("127.0.0.1", sender.address.port)))
    assert events.get(timeout=PATIENCE_S).kind == "connected"
    message = bytes(1 << 16)
    for _ in range(2000):
        sender.send(message)
    assert events.get(timeout=PATIENCE_S) == Event("lost", "the other side does not read")


def test_a_patient_sender_loses_nothing(keep):
    sender = Sender(Address.parse("listen://:0"), patient=True)
    messages = [b"%d\n" % number for number in range(3000)]
    thread = threading.Thread(target=lambda: ([*map(sender.send, messages)], sender.close(PATIENCE_S)))
    thread.start()
    inbox = keep(Inbox(f"tcp://:{sender.address.port}", once=True))
    inbox.until("ended")
    thread.join()
    assert inbox.data == b"".join(messages)


def test_a_port_in_use_is_an_input_error(keep):
    with pytest.raises(InputError, match="cannot listen"):
        Inbox(f"listen://:{keep(Inbox('listen://:0')).port}")


@pytest.mark.parametrize(
    "text",
    [
        "ntrip://me:secret",
        "ntrip://me:secret/MOUNT",
        "ntrip://me:secret@localhost",
        "ntrip://me:secret@localhost:99999/A",
        "ntrip://me:secret@localhost/A B",
        "ntrip://localhost/A?password=secret",
        "ntirp://me:secret@localhost/A",
        "me:secret@localhost/A",
        "tcp://me:secret@localhost:1",
        "tcp://localhost",
        "serial://ttyS0?baud=secret",
        "udp://:1?format=secret",
    ],
)
def test_a_faulty_address_is_refused_without_quoting_it(text):
    with pytest.raises(InputError, match=r"^--base: ") as error:
        Address.parse(text, "--base")
    assert "secret" not in str(error.value)


def test_passwords_come_from_the_environment_and_leave_texts(monkeypatch):
    monkeypatch.setenv("LANEFIX_NTRIP_PASSWORD", "secret")
    address = Address.parse("ntrip://me@localhost/A")
    assert (address.password, str(address)) == ("secret", "ntrip://localhost:2101/A")
    assert redact("Unused: ['ntrip://me:a secret@x@host/A']") == "Unused: ['ntrip://***@host/A']"
    assert "secret" not in redact("Unused: me:secret@host/A")
