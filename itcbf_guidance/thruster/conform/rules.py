"""One test for each rule of docs/thruster_link.md.

A test raises Broken or Undecided, or returns a remark.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

from ..packets import MAX_THRUSTERS, NS_PER_S, Cancel, Fire, Report, Result
from .bench import ATTEMPTS, FAR_S, Bench, Inhibited, setting_up
from .damage import cut_short, damaged_packets, with_reserved_bytes_set
from .session import Broken, TooSlow, Undecided, named

# How early a valve may open: a tick of the controller's timer, and the drift of its clock.
_EARLY_S = 0.05
_HEARTBEATS_TIMED = 5
_FAST_RATE = 20.0
_SPLIT_S = 0.01


class Skipped(Exception):
    """The rule does not apply to this link, or the options leave it out."""


def heartbeat(bench: Bench) -> str:
    session = bench.session
    period_s, gaps = session.timing.heartbeat_s, _HEARTBEATS_TIMED - 1
    first = len(session.heartbeats)

    def keeps_up() -> bool:
        beats = session.heartbeats[first:][-_HEARTBEATS_TIMED:]
        return len(beats) > gaps and beats[-1].by_s - beats[0].after_s <= 2 * gaps * period_s

    if not session.wait(keeps_up):
        if not session.heartbeats:
            raise Broken("no HEARTBEAT came")
        raise TooSlow(f"HEARTBEATs never came at even half the rate of one in {period_s:g} s")
    number = bench.settle()
    if not session.wait(lambda: session.heartbeats[-1].message.number == number):
        told = session.heartbeats[-1].message.number
        raise Broken(f"burn {number} was settled, but the HEARTBEAT says {told}")
    return ""


def layout(bench: Bench) -> str:
    taken, given = bench.layouts(), bench.options.thrusters
    if not given and taken == list(range(1, MAX_THRUSTERS + 1)):
        return "it takes any n but 0, as ideal valves do; --thrusters holds it to one"
    if len(taken) == 1 and taken[0] and taken[0] == (given or taken[0]):
        return f"{taken[0]} thrusters"
    if given and given not in taken:
        raise Broken(f"a FIRE for {given} thrusters got REPORT WRONG_LAYOUT")
    if not taken:
        raise Broken("a FIRE of every n got REPORT WRONG_LAYOUT")
    listed = ", ".join(map(str, taken[:6])) + (" and more" if len(taken) > 6 else "")
    raise Broken(f"it takes a FIRE whose n is {listed}")


def hold(bench: Bench) -> str:
    session = bench.session
    burn = bench.hold()
    heard = len(session.heartbeats)
    session.wait(lambda: len(session.heartbeats) > heard + 2, share=0.2)
    session.expect("a held burn's FIRE, sent again,", burn, "ACK")
    if any(beat.message.number == burn.number for beat in session.heartbeats):
        raise Broken("a HEARTBEAT calls a burn settled that is only held")
    return ""


def fire(bench: Bench) -> str:
    failure: Broken = TooSlow(f"{ATTEMPTS} FIREs were LATE, the last with seconds to spare")
    for attempt, firing in enumerate(bench.firings()):
        burn, delivered = firing.burn, firing.report.on_times_ns
        if len(delivered) != len(burn.on_times_ns):
            raise Broken(f"the REPORT has {len(delivered)} on-times, not {len(burn.on_times_ns)}")
        if any(got and not asked for asked, got in zip(burn.on_times_ns, delivered, strict=True)):
            raise Broken("the REPORT has an on-time for a thruster that was to stay shut")
        early_s = (burn.fire_at_ns - firing.known_ns) / NS_PER_S
        lag_s = (firing.reported_ns - burn.fire_at_ns - max(burn.on_times_ns)) / NS_PER_S
        if early_s > _EARLY_S:
            failure = Broken(f"it fired {early_s:.3f} s or more before `fire_at`")
            if attempt:  # at first it may still have been following an earlier driver's clock
                break
        elif not firing.unasked:
            failure = Broken("it fired, but sent no REPORT until it was asked")
        elif lag_s > bench.session.timing.silence_s / 2:
            failure = TooSlow(f"the REPORT came {lag_s:.2f} s after the burn should have ended")
        else:
            return f"reported {1e3 * lag_s:.0f} ms after the burn's end"
    raise failure


def valves(bench: Bench) -> str:
    if not bench.options.pulse_ns:
        raise Skipped("on-times are zero")
    with setting_up():
        firing = bench.fire()
    delivered_ns = max(firing.report.on_times_ns, default=0)
    if not delivered_ns:
        raise Undecided("it delivered nothing: the thruster is dead, or needs a longer --pulse")
    if firing.reported_ns < firing.burn.fire_at_ns + min(delivered_ns, bench.options.pulse_ns) / 2:
        raise Broken("the REPORT came before half of the on-time had passed")
    return f"{1e-6 * delivered_ns:.4g} ms delivered"


def retry(bench: Bench) -> str:
    session = bench.session
    with setting_up():
        burn = bench.fire().burn
    session.expect("a fired burn's FIRE, sent again,", burn, Result.FIRED)
    session.expect("a fired burn's number with a later time", _moved(bench, burn), Result.FIRED)
    session.expect("a CANCEL of a fired burn", Cancel(burn.number), Result.FIRED)
    return ""


def cancel(bench: Bench) -> str:
    session = bench.session
    with setting_up():
        burn = bench.hold()
    session.expect("a CANCEL of a held burn", Cancel(burn.number), Result.CANCELLED)
    session.expect("a cancelled burn's FIRE", burn, Result.CANCELLED)
    for burn in bench.held_pulses():
        # On a slow link the burn may fire before its CANCEL comes. The next has a longer lead.
        answer = session.expect("a CANCEL", Cancel(burn.number), Result.CANCELLED, Result.FIRED)
        if answer == Report(burn.number, Result.CANCELLED):
            session.wait_until(burn.fire_at_ns + NS_PER_S // 4)
            session.expect("a cancelled burn's FIRE, after its time,", burn, Result.CANCELLED)
            return ""
    raise TooSlow("no CANCEL came in time to stop a burn that was seconds away")


def overtake(bench: Bench) -> str:
    session = bench.session
    burn = session.burn(FAR_S, bench.shut)
    session.expect("a CANCEL of an unknown burn", Cancel(burn.number), Result.CANCELLED)
    session.expect("a FIRE that came after its CANCEL", burn, Result.CANCELLED)
    return ""


def late(bench: Bench) -> str:
    with setting_up():
        bench.hold()  # an inhibited controller may give either result
    burn = bench.pulse(-0.001)
    bench.session.expect("a FIRE sent 1 ms after its time", burn, Result.LATE)
    bench.session.expect("a late burn's number with a later time", _moved(bench, burn), Result.LATE)
    return ""


def delayed(bench: Bench) -> str:
    session = bench.session
    # A step forward makes sure that the controller has just taken a reading of our clock.
    session.set_clock(step_s=2 * FAR_S)
    with setting_up():
        bench.hold()
    burn = bench.pulse(-FAR_S / 2)
    burn = replace(burn, now_ns=burn.fire_at_ns - NS_PER_S)
    session.expect(
        "a FIRE that was sent in time but delayed past it",
        burn,
        Result.LATE,
        send=lambda: session.port.write(session.packet(session.framing.payload(burn))),
    )
    return ""


def stale(bench: Bench) -> str:
    session, shut = bench.session, bench.shut
    old = [session.new_number() for _ in range(2)]
    settled = bench.settle()
    session.expect("a FIRE below the record", session.burn(FAR_S, shut, old[0]), Result.STALE)
    session.expect("a CANCEL below the record", Cancel(old[1]), Result.STALE)
    session.expect("the record's CANCEL, after stale ones,", Cancel(settled), Result.CANCELLED)
    old = [session.new_number() for _ in range(2)]
    with setting_up():
        held = bench.hold()
    session.expect("a FIRE below the held burn", session.burn(FAR_S, shut, old[0]), Result.STALE)
    session.expect("a CANCEL below the held burn", Cancel(old[1]), Result.STALE)
    session.expect("the held burn's FIRE, after stale ones,", held, "ACK")
    return ""


def replacement(bench: Bench) -> str:
    session = bench.session
    with setting_up():
        first = bench.hold()
    second = bench.hold(3 * FAR_S)
    session.set_clock(step_s=2 * FAR_S)
    session.expect("the FIRE that replaced another", second, "ACK")
    if first.number in session.fates and session.fates[first.number].result is Result.FIRED:
        raise Broken("a burn fired although a higher number had replaced it")
    session.expect("a replaced burn's FIRE, after its time,", first, Result.STALE, Result.CANCELLED)
    last = bench.settle()
    session.set_clock(step_s=2 * FAR_S)
    session.expect("the FIRE of a burn that a higher CANCEL dropped", second, Result.STALE)
    session.expect("that CANCEL, after the dropped burn's time,", Cancel(last), Result.CANCELLED)
    return ""


def damaged(bench: Bench) -> str:
    session = bench.session
    faults = damaged_packets(session, bench.shut)
    for fault, make in faults.items():
        probe, number = session.new_number(), session.new_number()
        for _ in range(2):
            session.port.write(make(number))
        # Answers come in order. Had it taken the damaged packet, this lower number is STALE.
        with setting_up():
            answer = session.expect("a CANCEL", Cancel(probe), Result.CANCELLED, Result.STALE)
        if session.answers[number] or answer != Report(probe, Result.CANCELLED):
            raise Broken(f"it took {fault}")
    return f"{len(faults)} kinds"


def stream(bench: Bench) -> str:
    session = bench.session
    if not session.stream:
        raise Skipped("the link is not a stream")
    bench.settle()
    with session.quiet():
        request = Cancel(session.new_number())

        def in_two_parts() -> None:
            packet = session.packet(session.framing.payload(request))
            session.port.write(packet[:9])
            session.pause(_SPLIT_S)
            session.port.write(packet[9:])

        session.expect("a CANCEL in two parts", request, Result.CANCELLED, send=in_two_parts)
        # All of these together are too few bytes to fill the first one's claimed length.
        number = session.new_number()
        for _ in range(ATTEMPTS + 2):
            whole = session.packet(session.framing.payload(Cancel(number)))
            session.port.write(cut_short(session) + whole)
            if session.wait(lambda: session.answers[number], share=0.2):
                return ""
    raise Broken("a whole packet behind one that was cut short got no answer")


def ignored(bench: Bench) -> str:
    session, framing = bench.session, bench.session.framing
    bench.settle()

    def expect_cancelled(what: str, encode: Callable[[Cancel], bytes]) -> None:
        request = Cancel(session.new_number())
        packet = encode(request)
        session.expect(what, request, Result.CANCELLED, send=lambda: session.port.write(packet))

    expect_cancelled(
        "a CANCEL whose reserved bytes are not zero",
        lambda request: session.packet(with_reserved_bytes_set(framing.payload(request))),
    )
    with session.quiet():
        for _ in range(2):
            expect_cancelled(
                "a CANCEL with an old sequence count", lambda request: framing.encode(request, 0)
            )
    return ""


def setback(bench: Bench) -> str:
    with setting_up():
        bench.hold()
    bench.settle()
    bench.session.set_clock(step_s=-2 * FAR_S)
    try:
        bench.hold()
        bench.clear()
    finally:
        bench.session.set_clock(step_s=2 * FAR_S)
    return ""


def rate(bench: Bench) -> str:
    session, remarks = bench.session, []
    with setting_up():
        bench.hold()
    bench.settle()
    try:
        session.set_clock(rate=0.0)
        for ahead_s in (FAR_S, -FAR_S):
            burn = session.burn(ahead_s, bench.shut)
            answer = session.expect("a FIRE at rate 0", burn, Result.FIRED, Result.INHIBITED)
        refused = answer == Report(burn.number, Result.INHIBITED)
        remarks.append(f"rate 0 is {'inhibited' if refused else 'followed'}")
        session.set_clock(rate=_FAST_RATE)
        # Lest a reading at the old rate, delayed on the wire, be the last that it hears.
        session.pause(session.timing.silence_s / 2)
        firing = bench.fire()
        if firing.known_ns < firing.burn.fire_at_ns - _FAST_RATE * _EARLY_S * NS_PER_S:
            raise Broken(f"at rate {_FAST_RATE:g} it fired before `fire_at`")
        remarks.append(f"rate {_FAST_RATE:g} is followed")
    except Inhibited:
        remarks.append(f"rate {_FAST_RATE:g} is inhibited")
    finally:
        session.set_clock(rate=1.0)
    return ", ".join(remarks)


def reset(bench: Bench) -> str:
    session = bench.session
    if bench.options.reset is None:
        raise Skipped("give --reset, and reset the controller when asked")
    with setting_up():
        burn = bench.fire().burn
    bench.options.reset()
    session.expect("a fired burn's number, after the reset,", _moved(bench, burn), Result.FIRED)
    return ""


def count(bench: Bench) -> str:
    session, reader = bench.session, bench.session.reader
    session.wait(lambda: session.received > 2 * _HEARTBEATS_TIMED)
    # A bad wire makes gaps too, but not after most packets.
    if reader.sequence_gaps > 0.75 * session.received:
        raise Broken(f"it did not in {reader.sequence_gaps} of {session.received} packets")
    return (
        f"{session.received} packets, {reader.sequence_gaps} gaps, "
        f"{reader.rejected_bytes} bytes of something else"
    )


def require_one_fate(bench: Bench, numbers: list[int]) -> None:
    """Every test ends with this: whatever was asked, each burn has had one report."""
    for number in numbers:
        heard = (heard.message for heard in bench.session.answers[number])
        reports = [m for m in heard if isinstance(m, Report) and m.result is not Result.STALE]
        for first, other in pairwise(reports):
            if first != other:
                second = "other on-times" if first.result is other.result else named(other.result)
                raise Broken(f"one burn got {named(first.result)}, and then {second}")
        if reports and reports[0].on_times_ns and reports[0].result is not Result.FIRED:
            raise Broken(f"a {named(reports[0].result)} has on-times")


def _moved(bench: Bench, burn: Fire) -> Fire:
    """The same number, for a time at which a controller that forgot it would hold it."""
    return bench.session.burn(FAR_S, bench.shut, burn.number)


RULES: dict[str, tuple[Callable[[Bench], str], str]] = {
    "heartbeat": (heartbeat, "HEARTBEATs come on time, and tell the last burn settled"),
    "layout": (layout, "A FIRE with the wrong n is WRONG_LAYOUT"),
    "hold": (hold, "A burn is held until its time, and each retry gets an ACK"),
    "fire": (fire, "It fires on time on a quiet link, and is reported unasked"),
    "valves": (valves, "The REPORT waits until the valves have shut"),
    "retry": (retry, "A burn that has fired never fires again"),
    "cancel": (cancel, "A cancelled burn never fires"),
    "overtake": (overtake, "A CANCEL that overtakes its FIRE still counts"),
    "late": (late, "A FIRE that comes after its time is LATE"),
    "delayed": (delayed, "A delayed FIRE does not turn the clock back"),
    "stale": (stale, "A lower number is STALE, and changes nothing"),
    "replace": (replacement, "A higher number drops the held burn"),
    "damaged": (damaged, "A damaged packet is neither obeyed nor answered"),
    "ignored": (ignored, "Reserved bytes and the sequence count are ignored"),
    "setback": (setback, "A clock that was set back is followed"),
    "rate": (rate, "A clock at another rate is followed, or INHIBITED"),
    "reset": (reset, "The record survives a reset"),
    "count": (count, "Its sequence count rises by one with each packet"),
    # Last, since a controller that breaks it may never find a packet again.
    "stream": (stream, "Packets are found in a stream, whatever is before them"),
}
