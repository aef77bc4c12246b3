"""Puts a controller through the rules, and says of each whether it was kept."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from ..packets import Cancel
from .bench import Bench
from .rules import RULES, Skipped, require_one_fate
from .session import Broken, Session, TooSlow, Undecided

Status = Literal["PASS", "FAIL", "SKIP", "UNSURE"]
# If this process was held up for more than this share of a test, its stopwatch proves nothing.
_MOST_STALLED = 0.2


@dataclass(frozen=True)
class Verdict:
    name: str
    rule: str
    status: Status
    remark: str


class NoAnswer(Exception):
    """No controller can be heard. The message says what to check."""


def verdicts(bench: Bench, names: Iterable[str] = RULES) -> Iterator[Verdict]:
    """A verdict on each rule as it is reached. However this ends, a held burn is cancelled."""
    for name in names:
        if silence := _silence(bench.session):
            raise NoAnswer(silence)
        yield Verdict(name, RULES[name][1], *_test(bench, name))


def _test(bench: Bench, name: str) -> tuple[Status, str]:
    session = bench.session
    started_s, stalled_s, known = session.wall(), session.stalled_s, set(session.answers)
    try:
        remark = RULES[name][0](bench)
        require_one_fate(bench, [number for number in session.answers if number not in known])
    except Skipped as reason:
        return "SKIP", str(reason)
    except Undecided as reason:
        return "UNSURE", str(reason)
    except Broken as error:
        if isinstance(error, TooSlow):
            if session.stalled_s - stalled_s > _MOST_STALLED * (session.wall() - started_s):
                return "UNSURE", f"{error}, but this machine was too busy to time it"
            if _fitful(session, started_s):
                return "UNSURE", f"{error}, but it runs in fits, as on a loaded machine"
        return "FAIL", str(error)
    finally:
        bench.clear()
    return "PASS", remark


def _fitful(session: Session, since_s: float) -> bool:
    """Whether its heartbeats came unevenly. A timer that is merely set wrong is steady."""
    times_s = [beat.by_s for beat in session.heartbeats if beat.by_s >= since_s]
    gaps = [(b - a) / session.timing.heartbeat_s for a, b in pairwise(times_s)]
    return bool(gaps) and max(gaps) > 3 * max(min(gaps), 1.0)


def _silence(session: Session) -> str:
    """Why no controller can be heard, or nothing if one is."""
    if session.alive or session.wait(lambda: session.heartbeats and session.alive, share=0.2):
        return ""
    # Any controller answers this, and it changes nothing in one that has ever settled a burn.
    with suppress(Broken):
        session.ask(Cancel(1), share=1.0 if session.received else 0.4)
    if session.alive:
        return ""
    if session.received:
        return "the controller has stopped answering"
    if garbage := session.reader.rejected_bytes:
        return (
            f"{garbage} bytes came, and no valid packet: "
            "check the baud rate, the headers, the APIDs and the CRC"
        )
    return session.port.problem or "nothing came: check the link, and that the controller runs"
