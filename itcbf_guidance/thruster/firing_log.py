"""The emulator's own record of every burn that it settled, which is also its memory."""

import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path

from .durable import open_locked
from .errors import SetupError
from .packets import Report, Result

FORMAT = 1


@dataclass(frozen=True)
class Entry:
    """One line of the log. `time_s` is on the driver's clock, and `wall_time_s` is Unix time."""

    number: int
    result: Result
    time_s: float | None
    wall_time_s: float
    valve_delay_s: float = 0.0
    commanded_ns: tuple[int, ...] = ()
    delivered_ns: tuple[int, ...] = ()

    @property
    def report(self) -> Report:
        return Report(self.number, self.result, self.delivered_ns)


class FiringLog:
    """A JSON Lines file that is only ever added to, by one emulator at a time."""

    def __init__(self, path: Path) -> None:
        self._file = open_locked(path, "emulator")
        try:
            entries = read_log(path)
        except SetupError:
            self.close()
            raise
        self.last = entries[-1] if entries else None
        # A line is finished before its valves open, so a kill in mid-line fired nothing.
        self._file.truncate(path.read_bytes().rfind(b"\n") + 1)

    def append(self, entry: Entry) -> None:
        """Returns once the entry is on the disk."""
        fields = {"format": FORMAT, **asdict(entry), "result": entry.result.name.lower()}
        line = json.dumps(fields).encode() + b"\n"
        if self._file.write(line) != len(line):
            raise OSError(f"{self._file.name}: the disk is full")
        os.fsync(self._file.fileno())
        self.last = entry

    def close(self) -> None:
        self._file.close()


def read_log(path: Path) -> list[Entry]:
    """Every whole line of a log."""
    *lines, unfinished = path.read_bytes().split(b"\n")
    try:
        if not b'{"format": '.startswith(unfinished[:11]):
            raise ValueError("its last line is not an entry")
        return [_entry(line) for line in lines]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise SetupError(
            f"{path}: not an emulator's log of format {FORMAT} ({error})", "Name another file."
        ) from error


def read_firings(path: Path) -> list[Entry]:
    """The entries for which valves opened."""
    return [entry for entry in read_log(path) if entry.result is Result.FIRED]


def _entry(line: bytes) -> Entry:
    data = json.loads(line)
    if data["format"] != FORMAT:
        raise ValueError(f"a line has format {data['format']!r}")
    return Entry(
        int(data["number"]),
        Result[data["result"].upper()],
        data["time_s"],
        data["wall_time_s"],
        data["valve_delay_s"],
        tuple(map(int, data["commanded_ns"])),
        tuple(map(int, data["delivered_ns"])),
    )
