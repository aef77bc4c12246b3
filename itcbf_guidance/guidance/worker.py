"""Asking a law for proposals, here or in a process of its own."""

import itertools
import multiprocessing
import signal
from collections.abc import Iterator
from multiprocessing.connection import Connection

from ..laws.base import Law, Proposal
from ..safety.situation import Situation

_MOST_PROPOSALS = 64


def ask(law: Law, situation: Situation) -> Iterator[Proposal | str]:
    """A law's proposals, ending with a description of its failure if it has one."""
    try:
        for proposal in itertools.islice(law.propose(situation), _MOST_PROPOSALS):
            yield proposal if isinstance(proposal, Proposal) else "the law proposed nonsense"
    except Exception as error:  # Whatever a law does, guidance must carry on.
        yield f"the law failed: {type(error).__name__}: {error}"


class Worker:
    """A process that thinks while the timer runs. A thread would share the interpreter's lock.

    The law travels with each question and comes back with the answer, so the process keeps no
    state, and can be replaced if it dies. It ends when its pipe closes, however that happens.
    """

    def __init__(self) -> None:
        self._start()

    @property
    def idle(self) -> bool:
        return not self._busy

    def submit(self, law: Law, situation: Situation) -> None:
        self._busy = True
        try:
            self._pipe.send((law, situation))
        except OSError:
            return  # `poll` finds the broken pipe too, and reports it.

    def poll(self) -> tuple[Law | None, list[Proposal | str]] | None:
        """The answer, if it has come: the law as it now is, and what it proposed."""
        try:
            if not self._pipe.poll():
                return None
            answer = self._pipe.recv()
        except (EOFError, OSError):
            self.close()
            self._start()
            return None, ["the planner's process died, and was started again"]
        self._busy = False
        return answer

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
        self._busy = True


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    from ..laws import planned, retreat  # noqa: F401  (loaded before the first question)

    try:
        pipe.send(None)
        while True:
            law, situation = pipe.recv()
            proposals = list(ask(law, situation))
            pipe.send((law, proposals))
    except (EOFError, OSError):
        return
