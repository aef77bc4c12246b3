"""A serial device or a pyserial URL, served by threads so that its caller never waits on it.

Any call into pyserial can block: opening `rfc2217://` takes seconds if the server is mute, a
write waits for a full buffer, and closing a device waits for it to drain.
"""

import contextlib
import threading
from collections import deque

import serial

from .errors import SetupError

_BITS_PER_BYTE = 10
_REOPEN_S = 0.05
# A read returns with its first byte, so this sets only how soon a close or a failure is noticed.
_READ_TIMEOUT_S = 0.05
_WRITE_TIMEOUT_S = 1.0
# Behind a stuck wire the oldest packets are dropped, since their times have gone stale.
_MOST_UNSENT = 16
_MOST_UNREAD_BYTES = 1 << 16


class SerialPort:
    """A device that may be absent, or vanish: it is opened again for as long as it takes."""

    def __init__(self, url: str, baud: int) -> None:
        if not url or baud <= 0:
            raise SetupError("a serial link needs a device or URL, and a baud rate above 0")
        try:
            self._serial = serial.serial_for_url(
                url, baud, timeout=_READ_TIMEOUT_S, do_not_open=True
            )
        except (ValueError, OSError) as error:
            raise SetupError(f"{url}: {error}") from error
        self._serial.exclusive = True
        if not url.lower().startswith("rfc2217:"):  # which refuses to open with one
            self._serial.write_timeout = _WRITE_TIMEOUT_S
        self.problem = f"{url}: not open yet"
        self.reconnects = 0
        self.seconds_per_byte = _BITS_PER_BYTE / baud
        self._url = url
        self._open = self._was_open = False
        self._closed = threading.Event()
        self._unsent: deque[bytes] = deque(maxlen=_MOST_UNSENT)
        self._unread = b""
        self._changed = threading.Condition()
        self._keeper = threading.Thread(target=self._keep_open, name=url, daemon=True)
        self._keeper.start()

    def read(self, wait_s: float) -> bytes:
        with self._changed:
            self._changed.wait_for(lambda: self._unread, wait_s)
            data, self._unread = self._unread, b""
        return data

    def write(self, data: bytes) -> None:
        with self._changed:
            if self._open:
                self._unsent.append(data)
                self._changed.notify_all()

    def close(self) -> None:
        """Waits a moment for the device to be let go. A stuck one is let go when it can be."""
        self._closed.set()
        self._set_open(False)
        self._keeper.join(2 * _READ_TIMEOUT_S)

    def _keep_open(self) -> None:
        while not self._closed.is_set():
            try:
                self._serial.open()
            except Exception as error:  # a device that vanishes half open raises termios.error
                self._lose(error)
            else:
                self.reconnects += self._was_open
                self.problem, self._was_open = "", True
                self._serve()
            with contextlib.suppress(Exception):
                self._serial.close()
            self._closed.wait(_REOPEN_S)

    def _serve(self) -> None:
        """Read until the port is lost or closed. The writer has ended when this returns."""
        self._set_open(True)
        writer = threading.Thread(target=self._send, name=f"{self._url} writer", daemon=True)
        writer.start()
        try:
            while self._open:
                if data := self._serial.read(self._serial.in_waiting or 1):
                    with self._changed:
                        self._unread = (self._unread + data)[-_MOST_UNREAD_BYTES:]
                        self._changed.notify_all()
        except Exception as error:
            self._lose(error)
        writer.join()

    def _send(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._unsent or not self._open)
                if not self._open:
                    return
                packet = self._unsent.popleft()
            try:
                self._serial.write(packet)
            except Exception as error:
                self._lose(error)

    def _lose(self, error: Exception) -> None:
        self.problem = f"{self._url}: {error}"
        self._set_open(False)

    def _set_open(self, is_open: bool) -> None:
        with self._changed:
            self._open = is_open and not self._closed.is_set()
            self._unsent.clear()
            self._changed.notify_all()
