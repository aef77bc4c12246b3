"""No kind of serial port may hold up its caller, whatever the far end does."""

import os
import select
import socket
import threading
import time
from contextlib import closing, suppress
from types import SimpleNamespace

import pytest
import serial
import serial.rfc2217

from itcbf_guidance.thruster.link import Link, LinkSettings
from itcbf_guidance.thruster.serial_port import SerialPort

pytestmark = pytest.mark.filterwarnings("ignore:set(Daemon|Name):DeprecationWarning")


def until(done):
    deadline = time.monotonic() + 30
    while not done():
        assert time.monotonic() < deadline


@pytest.fixture
def server():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(30)
        yield listener


def url_of(scheme, server):
    return f"{scheme}://127.0.0.1:{server.getsockname()[1]}"


def test_a_mute_rfc2217_server_holds_up_nothing(server):
    # pyserial would wait this long for the server, so any call that waited on it would hang.
    link = Link(LinkSettings(f"{url_of('rfc2217', server)}?timeout=3600"), 1)
    with closing(link), server.accept()[0] as connection:
        assert connection.recv(1) == serial.rfc2217.IAC
        link.beat(0.0)
        link.listen()
        assert not link.up
        assert "not open yet" in link.problem


def test_a_device_that_takes_no_bytes_holds_up_nothing():
    near, far = os.openpty()
    with closing(SerialPort(os.ttyname(far), 115200)) as port:
        until(lambda: port.read(0.01) or not port.problem)
        # Written directly, each of these would wait out the write timeout: an hour in all.
        for _ in range(3600):
            port.write(bytes(1 << 16))
        until(lambda: port.read(0.01) or port.reconnects)
    os.close(near)
    os.close(far)


def echo_rfc2217(connection):
    line = serial.serial_for_url("loop://")
    manager = serial.rfc2217.PortManager(line, SimpleNamespace(write=connection.sendall))
    with suppress(OSError):
        while data := connection.recv(4096):
            connection.sendall(b"".join(manager.escape(b"".join(manager.filter(data)))))


def test_an_rfc2217_server_is_read_in_full_at_one_call_and_found_again(server):
    with closing(SerialPort(url_of("rfc2217", server), 115200)) as port:
        for reconnects in (0, 1):
            with server.accept()[0] as connection:
                threading.Thread(target=echo_rfc2217, args=(connection,), daemon=True).start()
                until(
                    lambda n=reconnects: (
                        port.read(0.01) or (port.reconnects, port.problem) == (n, "")
                    )
                )
                pieces = []
                while sum(map(len, pieces)) < 256:
                    if not pieces:
                        port.write(bytes(range(256)))
                    pieces += filter(None, [port.read(5)])
                assert b"".join(pieces)[:256] == bytes(range(256))
                assert len(pieces) < 256
                connection.shutdown(socket.SHUT_RDWR)


def test_closing_lets_go_of_the_connection(server):
    port = SerialPort(url_of("socket", server), 115200)
    with server.accept()[0] as connection:
        port.close()
        assert select.select([connection], [], [], 30)[0]
        assert connection.recv(1) == b""
