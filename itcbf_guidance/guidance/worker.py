"""Asking a law for proposals, here or in a process of its own."""

import contextlib
import itertools
import multiprocessing
import signal
from collections.abc import Iterator
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection

from ..laws.base import Law, Proposal
from ..safety.alerts import Alerts
from ..safety.gate import check
from ..safety.situation import Situation
from ..safety.values import Schedule

_MOST_PROPOSALS = 64


def ask(law: Law, situation: Situation) -> Iterator[Proposal | str]:
    """A law's proposals, ending with a description of its failure if it has one."""
    try:
        for proposal in itertools.islice(law.propose(situation), _MOST_PROPOSALS):
            yield proposal if isinstance(proposal, Proposal) else "the law proposed nonsense"
    except Exception as error:  # Whatever a law does, guidance must carry on.
        yield f"the law failed: {type(error).__name__}: {error}"


@dataclass(frozen=True)
class Reply:
    """Proposals that are ready for the gate; `late` if one of their burns is already past."""

    law: Law
    proposals: list[Proposal | str]
    late: bool


class Worker:
    """A process that thinks `lead_s` ahead while the timer runs.

    A thread would share the interpreter's lock with the timer. The law travels with each question
    and comes back with the answer, so the process keeps no state, and is replaced if it dies. It
    ends when its pipe closes, however that happens.
    """

    _ready: bool

    def __init__(self, lead_s: float, alerts: Alerts) -> None:
        self._alerts = alerts
        self.lead_s = self._least_lead_s = lead_s
        self._asked: tuple[Law, float, float] | None = None
        #: How many answers have been taken. A replay sets `replay_answers` to the count that was
        #: recorded at each sample, so that each answer is taken at the same sample again.
        self.answers = 0
        self.replay_answers: int | None = None
        self._start()

    @property
    def is_thinking(self) -> bool:
        return self._asked is not None

    def wait_ready(self) -> None:
        """Block until the process has loaded the laws. `poll` reports one that has died."""
        if not self._ready:
            with contextlib.suppress(EOFError, OSError):
                self._pipe.recv()
                self._ready = True

    @property
    def idle(self) -> bool:
        return self._ready and self._asked is None

    def submit(self, law: Law, situation: Situation, held: Schedule, due_s: float) -> None:
        """Ask what `law` would do at `due_s`, or after the lead, if `held` is flown until then."""
        now = situation.time_s
        then_s = situation.on_grid(due_s if due_s > now else now + self.lead_s)
        between = held.between(now, then_s)
        then = replace(
            situation,
            time_s=then_s,
            pending=situation.pending + between,
            last_burn_s=max([situation.last_burn_s, *between.times_s]),
        )
        self._asked = law, now, then_s
        try:
            self._pipe.send((law, then))
        except OSError:
            return  # `poll` finds the broken pipe too, and reports it.

    def poll(self, time_s: float, held: Schedule) -> Reply | None:
        """The answer, if it has come, with the burns of `held` that it counted on."""
        try:
            if self.replay_answers is None or not self._ready:
                if not self._pipe.poll():
                    return None
            elif not self.is_thinking or self.answers >= self.replay_answers:
                return None
            thought, proposals = self._pipe.recv()
            self._ready = True
        except (EOFError, OSError):
            self.close()
            self._start()
            self._asked = None
            self._alerts.add("a planner's process died, and was started again")
            return None
        asked, self._asked = self._asked, None
        if asked is None:
            return None
        (law, asked_s, then_s), self.answers = asked, self.answers + 1
        vars(law).update(vars(thought))
        found = [proposal for proposal in proposals if isinstance(proposal, Proposal)]
        late = any(len(proposal.schedule.between(then_s, time_s)) for proposal in found)
        # After a late answer, work further ahead, or every answer might be late.
        longer_s = min(1.3 * (time_s - asked_s), 3 * self.lead_s)
        self.lead_s = max(self._least_lead_s, longer_s if late else 0.5 * self.lead_s)
        before = held.between(time_s, then_s)
        spliced = [replace(p, schedule=before + p.schedule.between(time_s)) for p in found]
        return Reply(law, [*spliced, *(text for text in proposals if isinstance(text, str))], late)

    def close(self) -> None:
        self._pipe.close()
        self._process.kill()
        self._process.join()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, other = context.Pipe()
        self._process = context.Process(target=_serve, args=(other,), daemon=True)
        self._process.start()
        other.close()
        self._ready = False


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    from ..laws import planned, retreat  # noqa: F401  (loaded before the first question)

    try:
        pipe.send((None, []))
        while True:
            law, situation = pipe.recv()
            proposals = []
            for proposal in ask(law, situation):
                proposals.append(proposal)
                if isinstance(proposal, Proposal) and check(situation, proposal, True).holds:
                    break
            # The timer checks again only the one that passed; or the last, for its problem.
            pipe.send((law, proposals[-1:]))
    except (EOFError, OSError):
        return
