"""When guidance decides each sample in lockstep: on the plant's ticks."""

from collections.abc import Callable

from ..messages import topics
from ..messages.status import Tick
from .inputs import Inputs
from .persistence import PersistentGuidance
from .scheduling import Decide


class LockstepScheduler:
    """Decides a sample once all that the plant announced for it has come, in whatever order.

    obey: gives guidance a command of the simulated operator's.
    repeat: publishes the last decision again, and if asked the last burn.
    """

    def __init__(
        self,
        guidance: PersistentGuidance,
        inputs: Inputs,
        decide: Decide,
        obey: Callable[[str], object],
        repeat: Callable[[bool], None],
    ) -> None:
        self._guidance, self._inputs = guidance, inputs
        self._decide, self._obey, self._repeat = decide, obey, repeat
        self._timeline = inputs.timeline = guidance.timeline or guidance.start(0, 0)
        self._tick: Tick | None = None
        self._decided_ns: int | None = None
        #: The stamp of the next sample to be decided, once that is known.
        self.next_ns: int | None = None
        self.waiting = "no tick on lockstep yet"
        self.timing: dict[str, object] = {}
        self.alerts: tuple[str, ...] = ()

    def on_tick(self, tick: Tick) -> None:
        if tick.stamp_ns == self._decided_ns:
            self._repeat(tick.wants_report)
        elif self._decided_ns is None or tick.stamp_ns > self._decided_ns:
            self._tick, self.next_ns = tick, tick.stamp_ns
            if tick.repeated and self._guidance.awaits_report:
                self._repeat(True)

    def poll(self) -> None:
        tick, inputs = self._tick, self._inputs
        if tick is None or self._guidance.awaits_report:
            return
        fixed = inputs.state.has(tick.fix_ns) and inputs.target.has(tick.fix_ns)
        if not (fixed and inputs.tracks.has(tick.tracks_ns)):
            return
        if tick.captured:
            inputs.captured = True
        for command in tick.commands:
            if command in topics.OPERATOR_SERVICES:
                self._obey(command)
        sample = self._timeline.first_sample_from(tick.stamp_ns)
        self._tick, self._decided_ns, self.waiting = None, tick.stamp_ns, ""
        self.next_ns = self._timeline.sample_ns(sample + 1)
        self._decide(sample, 0.0)
