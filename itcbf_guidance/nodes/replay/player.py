"""Feed a recording to guidance, a sample at a time, beside what guidance decided then."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from ...guidance.messages import Decision
from ...orbit.arrays import Array, norm
from ..guidance_node.inputs import Inputs
from ..guidance_node.stamped import Configuration, StampedGuidance
from ..messages import topics
from ..messages.reading import MessageError, read_delta_v, stamp_of
from ..messages.status import (
    CommandRecord,
    Provenance,
    read_decision,
    read_provenance,
    status_values,
)
from ..messages.timeline import SECOND_NS, TOLERANCE_NS, Timeline
from .recording import Logged, Recording, ReplayError

#: Two machines' linear algebra may round differently. No thruster can tell burns this close apart.
SAME_MPS = 1e-9
_INPUTS = topics.RELATIVE_STATE, topics.OBSTACLE_TRACKS, topics.TARGET_STATE, topics.NOMINAL


@dataclass(frozen=True)
class Replayed:
    """One sample, then and now.

    recorded: None if the bag has only the command.
    commanded_mps: None if guidance published none.
    missing: what guidance used then, and the bag lacks.
    """

    decision: Decision
    recorded: Decision | None
    commanded_mps: Array | None
    missing: tuple[str, ...] = ()

    @property
    def differences(self) -> list[str]:
        """The names of what differs."""
        now, then = self.decision, self.recorded
        burn_mps = np.zeros(3) if self.commanded_mps is None else self.commanded_mps
        names = ["delta-v"] * bool(norm(now.delta_v_mps - burn_mps) > SAME_MPS)
        for name in ("mode", "state", "certified") if then else ():
            names += [name] * (getattr(then, name) not in ("", getattr(now, name)))
        return names


@dataclass(frozen=True)
class _Sample:
    stamp_ns: int
    recorded: Decision
    provenance: Provenance


class Player:
    """`configure` gives the configuration to use, from the recorded one if the bag has it.

    `exact` says whether the bag tells which messages went into each decision. If not, each sample
    gets those stamped by its time, and received before its command unless the lead is zero.
    """

    def __init__(
        self, recording: Recording, configure: Callable[[Configuration | None], Configuration]
    ) -> None:
        self._messages, self._configure = recording.messages, configure
        self._samples = self._read_samples()
        self.exact = bool(self._samples)
        for needed in topics.RELATIVE_STATE, topics.DECISION if self.exact else topics.COMMAND:
            if not self._messages[needed]:
                raise ReplayError(
                    f"the bag has no message on {recording.namespace}/{needed.name}; "
                    f"if it was remapped, give --remap {needed.name}:=NAME"
                )

    def __len__(self) -> int:
        return len(self._samples or self._messages[topics.COMMAND])

    def play(self) -> Generator[Replayed, None, None]:
        """Closing it early ends the planners' processes."""
        try:
            read = [
                Configuration.from_json(m.data) for _, m in self._messages[topics.CONFIGURATION]
            ]
        except ValueError as error:
            raise ReplayError(str(error)) from None
        if not self.exact:
            yield from self._by_stamps(self._configure(read[0] if read else None))
        configurations = {configuration.id: configuration for configuration in read}
        for number, samples in groupby(self._samples, lambda each: each.provenance.configuration):
            yield from self._as_recorded(self._configure(configurations.get(number)), list(samples))

    def _read_samples(self) -> list[_Sample]:
        """Lockstep repeats a decision, and the copies are dropped."""
        samples: dict[tuple[int, int], _Sample] = {}
        for _, message in self._messages[topics.DECISION]:
            values, stamp_ns = status_values(message), stamp_of(message.header)
            try:
                if provenance := read_provenance(values):
                    sample = _Sample(stamp_ns, read_decision(values), provenance)
                    samples.setdefault((provenance.configuration, stamp_ns), sample)
            except MessageError as error:
                raise ReplayError(f"a message on {topics.DECISION.name} {error}") from None
        return list(samples.values())

    def _commands(self) -> list[tuple[int, CommandRecord]]:
        """Those that reached guidance, each with its stamp."""
        records = []
        for _, message in self._messages[topics.OPERATOR_COMMANDS]:
            with suppress(MessageError):
                record = CommandRecord.read(status_values(message))
                known = record.command in (*topics.OPERATOR_SERVICES, "set_goal")
                records += [(stamp_of(message.header), record)] * (known and record.number > 0)
        return records

    def _as_recorded(
        self, configuration: Configuration, samples: list[_Sample]
    ) -> Iterator[Replayed]:
        first, number = samples[0], samples[0].provenance.configuration
        origin_ns = first.stamp_ns - round(first.recorded.time_s * SECOND_NS)
        held = {topic.name: _by_stamp(self._messages[topic]) for topic in (*_INPUTS, topics.FIRED)}
        commands = {r.number: r for _, r in self._commands() if r.configuration == number}
        guidance, inputs = _start(configuration, origin_ns)
        obeyed = 0
        with closing(guidance):
            for sample in samples:
                used, missing = sample.provenance, []
                for report_ns in used.reports_ns:
                    if (report := held[topics.FIRED.name].get(report_ns)) is None:
                        missing.append(topics.FIRED.name)
                    else:
                        _report(guidance, report)
                while obeyed < used.commands:
                    if record := commands.get(obeyed := obeyed + 1):
                        guidance.command(record.command, record.position_m)
                    else:
                        missing.append(topics.OPERATOR_COMMANDS.name)
                for inbox in inputs.inboxes:
                    stamp_ns = used.stamps_ns.get(inbox.topic)
                    if stamp_ns in held[inbox.topic]:
                        inbox.put(held[inbox.topic][stamp_ns])
                    elif stamp_ns is not None:
                        missing.append(inbox.topic)
                inputs.captured, inputs.covariance_sigmas = used.captured, used.covariance_sigmas
                guidance.expect_answers(used.planner_answers)
                decision = _step(guidance, inputs, sample.stamp_ns, used)
                then = sample.recorded
                yield Replayed(decision, then, then.delta_v_mps, tuple(missing))

    def _by_stamps(self, configuration: Configuration) -> Iterator[Replayed]:
        commands = {stamp_of(each.message.header): each for each in self._messages[topics.COMMAND]}
        latency = replace(configuration.latency, planning_s=0.0)
        first_fix_ns = stamp_of(self._messages[topics.RELATIVE_STATE][0].message.header)
        origin_ns = configuration.saved.origin_ns
        if origin_ns is None:
            # Time 0 is on the commands' grid, at the first fix or as near it as that allows.
            period_ns = configuration.scenario.timing.sample_period_s * SECOND_NS
            periods = round((min(commands) - first_fix_ns) / period_ns)
            origin_ns = min(commands) - round(periods * period_ns)
        guidance, inputs = _start(replace(configuration, latency=latency), origin_ns)
        timeline, orders = inputs.timeline, deque(self._commands())
        queues = {topic: deque(self._messages[topic]) for topic in (*_INPUTS, topics.FIRED)}
        signals = deque(self._messages[topics.CAPTURE])
        stamps = {timeline.first_sample_from(stamp_ns): stamp_ns for stamp_ns in commands}
        with closing(guidance):
            for sample in range(min(stamps), max(stamps) + 1):
                stamp_ns = timeline.sample_ns(sample)
                command = commands[stamps[sample]] if sample in stamps else None
                by_ns = command.time_ns if command and latency.lead_s else np.inf
                for report in _due(queues[topics.FIRED], stamp_ns - 2 * TOLERANCE_NS, by_ns):
                    _report(guidance, report)
                while orders and orders[0][0] <= stamp_ns:
                    guidance.command(orders[0][1].command, orders.popleft()[1].position_m)
                while command and signals and signals[0].time_ns <= command.time_ns:
                    inputs.captured = bool(signals.popleft().message.data)
                for topic, inbox in zip(_INPUTS, inputs.inboxes, strict=True):
                    for message in _due(queues[topic], stamp_ns, by_ns):
                        inbox.put(message)
                try:
                    then_mps = command and read_delta_v(command.message, configuration.frames)
                except MessageError as error:
                    raise ReplayError(f"{topics.COMMAND.name} {error}") from None
                yield Replayed(_step(guidance, inputs, stamp_ns, None), None, then_mps)


def _start(configuration: Configuration, origin_ns: int) -> tuple[StampedGuidance, Inputs]:
    scenario = configuration.scenario
    saved = replace(configuration.saved, origin_ns=origin_ns)
    inputs = Inputs(scenario, configuration.frames, configuration.covariance_sigmas)
    inputs.timeline = Timeline(scenario.timing.sample_period_s, origin_ns)
    try:
        return StampedGuidance(replace(configuration, saved=saved)), inputs
    except ValueError as error:
        raise ReplayError(str(error)) from None


def _step(
    guidance: StampedGuidance, inputs: Inputs, stamp_ns: int, used: Provenance | None
) -> Decision:
    timeline, extra_lead_s = inputs.timeline, used.extra_lead_s if used else 0.0
    sample = timeline.first_sample_from(stamp_ns)
    if abs(timeline.sample_ns(sample) - stamp_ns) > TOLERANCE_NS:
        raise ReplayError("the recorded decisions are not at this scenario's sample times")
    seen = inputs.gather(stamp_ns, guidance.configuration.latency.lead_s + extra_lead_s)
    if used:
        # A stamp that was ahead of the clock can be told only at the time.
        seen = replace(seen, fault=used.fault or seen.fault)
    return guidance.decide(sample, seen, extra_lead_s)[0]


def _report(guidance: StampedGuidance, message: Any) -> None:
    with suppress(MessageError):
        fired_mps = read_delta_v(message, guidance.configuration.frames)
        guidance.report(stamp_of(message.header), fired_mps)


def _by_stamp(logged: Iterable[Logged]) -> dict[int, Any]:
    return {stamp_of(message.header): message for _, message in logged}


def _due(queue: deque[Logged], stamp_ns: int, received_ns: float) -> Iterator[Any]:
    while queue and queue[0].time_ns <= received_ns:
        if stamp_of(queue[0].message.header) > stamp_ns + TOLERANCE_NS:
            return
        yield queue.popleft().message
