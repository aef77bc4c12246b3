"""The steps that the rules are made of: finding the layout, and holding or firing a burn.

Only a burn that is due within seconds carries the pulse. One that waits longer, or is malformed,
has zero on-times, so that a test which is killed leaves nothing behind that could open a valve.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from ..packets import MAX_THRUSTERS, Ack, Cancel, Fire, Report, Result
from .session import Answer, Broken, Session, TooSlow, Undecided, named, outcome

# So far ahead that no load can make a FIRE late, or let it fall due.
FAR_S = 600.0
ATTEMPTS = 5


@dataclass(frozen=True)
class Options:
    """`thrusters` is found by asking if it is None. `reset` resets the controller."""

    thrusters: int | None = None
    pulse_thruster: int = 0
    pulse_ns: int = 0
    reset: Callable[[], object] | None = None


@dataclass(frozen=True)
class Firing:
    """A burn that fired. The times are when that was first heard of, and when it was reported."""

    burn: Fire
    report: Report
    unasked: bool
    known_ns: int
    reported_ns: int


class Inhibited(Undecided):
    """The controller refuses to fire, as is its right."""


@contextmanager
def setting_up() -> Iterator[None]:
    """What goes wrong in here is another rule's to report."""
    try:
        yield
    except Broken as error:
        raise Undecided(f"it cannot be set up: {error}") from error


class Bench:
    def __init__(self, session: Session, options: Options) -> None:
        self.session, self.options = session, options
        self._layouts: list[int] | None = None
        self._pulsed: set[int] = set()
        self._last_offered = 0

    @property
    def pulses_fired(self) -> int:
        fates = self.session.fates
        return sum(n in fates and fates[n].result is Result.FIRED for n in self._pulsed)

    def layouts(self) -> list[int]:
        """Each n that the controller does not call WRONG_LAYOUT, of all or of a few wrong ones."""
        if self._layouts is None:
            given = self.options.thrusters
            counts = {0, given - 1, given, given + 1} if given else range(MAX_THRUSTERS + 1)
            self._layouts = [
                count
                for count in sorted(counts)
                if count <= MAX_THRUSTERS
                and outcome(self._offer((0,) * count, FAR_S)[1]) is not Result.WRONG_LAYOUT
            ]
            self.clear()
        return self._layouts

    @property
    def shut(self) -> tuple[int, ...]:
        """On-times of the right layout, all zero."""
        if self.options.thrusters:
            return (0,) * self.options.thrusters
        with setting_up():
            counts = [count for count in self.layouts() if count]
        if not counts:
            raise Undecided("the controller takes no number of thrusters")
        return (0,) * next((n for n in counts if n > self.options.pulse_thruster), counts[-1])

    def pulse(self, ahead_s: float) -> Fire:
        """A new burn that opens one valve, unless the options say zero."""
        on_times, chosen = list(self.shut), self.options.pulse_thruster
        if chosen >= len(on_times):
            raise Undecided(f"the controller has no thruster {chosen}, counting from 0")
        on_times[chosen] = self.options.pulse_ns
        burn = self.session.burn(ahead_s, tuple(on_times))
        self._last_offered = burn.number
        if self.options.pulse_ns:
            self._pulsed.add(burn.number)
        return burn

    def hold(self, ahead_s: float = FAR_S) -> Fire:
        """A burn with zero on-times that the controller has acknowledged."""
        burn, answer = self._offer(self.shut, ahead_s)
        _require_taken(answer, f"a FIRE for {ahead_s:g} s ahead")
        return burn

    def settle(self) -> int:
        """Put a new number in the controller's record."""
        number = self.session.new_number()
        with setting_up():
            self.session.expect("a CANCEL", Cancel(number), Result.CANCELLED)
        return number

    def held_pulses(self) -> Iterator[Fire]:
        """Pulses that were taken in time. Each has twice the lead of the one before."""
        session = self.session
        for attempt in range(ATTEMPTS):
            burn = self.pulse(session.rate * session.timing.silence_s / 2 * 2**attempt)
            answer = session.ask(burn)
            if outcome(answer) is Result.LATE:
                # The link was slow, or the controller has yet to give up a later clock.
                session.wait_until(burn.fire_at_ns)
                continue
            if outcome(answer) is not Result.FIRED:
                _require_taken(answer, "a FIRE that came in time")
            yield burn

    def firings(self) -> Iterator[Firing]:
        """Pulses that were left to fire while nothing more was sent."""
        session = self.session
        for burn in self.held_pulses():
            with session.quiet():
                session.wait_until(burn.fire_at_ns + max(burn.on_times_ns))
                unasked = self._await_report(burn.number)
            if not unasked and not self._heartbeats_ns(burn.number):
                raise TooSlow("a held burn's time passed on a quiet link, and it was not settled")
            if not unasked:
                session.expect("a FIRE that was due", burn, *Result)
            report = session.fates.get(burn.number, Report(burn.number, Result.STALE))
            if report.result is not Result.FIRED:
                _require_taken(report, "a burn that was held until its time")
            reported_ns = next(
                h.now_ns for h in session.answers[burn.number] if h.message == report
            )
            known_ns = min([reported_ns, *self._heartbeats_ns(burn.number)])
            yield Firing(burn, report, unasked, known_ns, reported_ns)

    def fire(self) -> Firing:
        for firing in self.firings():
            return firing
        raise TooSlow(f"{ATTEMPTS} FIREs were LATE, the last with a lead of several seconds")

    def clear(self) -> None:
        """Leave no burn held, as far as the controller lets us."""
        number, self._last_offered = self._last_offered, 0
        if number and number not in self.session.fates:
            with suppress(Broken):
                self.session.expect("a CANCEL", Cancel(number), *Result)

    def _await_report(self, number: int) -> bool:
        def reported() -> bool:
            return number in self.session.fates

        self.session.wait(lambda: reported() or self._heartbeats_ns(number))
        # A heartbeat may tell of the burn while its valves are still closing.
        return self.session.wait(reported, share=0.2)

    def _heartbeats_ns(self, number: int) -> list[int]:
        return [h.now_ns for h in self.session.heartbeats if h.message.number == number]

    def _offer(self, on_times_ns: tuple[int, ...], ahead_s: float) -> tuple[Fire, Answer]:
        """A FIRE far ahead. LATE means that the controller still follows some later clock."""
        session = self.session
        for _ in range(4 * ATTEMPTS):
            burn = session.burn(ahead_s, on_times_ns)
            self._last_offered = burn.number
            answer = session.ask(burn)
            if outcome(answer) is not Result.LATE:
                return burn, answer
            session.pause(2 * session.timing.heartbeat_s)
        raise Broken(f"FIREs for {ahead_s:g} s ahead stay LATE: its clock is ahead of the driver's")


def _require_taken(answer: Answer, what: str) -> None:
    if outcome(answer) is Result.INHIBITED:
        raise Inhibited("the controller answers INHIBITED")
    if not isinstance(answer, Ack):
        raise Broken(f"{what} got {named(outcome(answer))}")
