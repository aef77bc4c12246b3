"""Fly a mission through the nodes, with each go given over the service by this process.

    python -m benchmarks.operator_go [--scenario iss_mission] [--emulator udp] [--out DIR]

The simulated operator is switched off. Lockstep runs in real time while a go is awaited.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from std_srvs.srv import Trigger

from audit import audit_folder
from itcbf_guidance.nodes.messages import topics
from itcbf_guidance.nodes.messages.status import status_values
from itcbf_guidance.report.record import Run, read_run

from .launched import launched

STALLED_S = 300.0


def fly_as_operator(
    scenario: str,
    out: Path,
    flags: Sequence[str] = (),
    before_go: Callable[[int], object] = lambda _launcher_pid: None,
) -> tuple[Run, list[str]]:
    """The run, and guidance's answer to each go. `before_go` is called when one is first due."""
    newest: list[Any] = [None, time.monotonic()]
    answers: dict[str, str] = {}
    due: set[str] = set()

    def on_decision(message: Any) -> None:
        newest[:] = message, time.monotonic()

    arguments = [scenario, "--set", "operator.go_delay_s=null", "--out", str(out), *flags]
    with launched(arguments, {topics.DECISION: on_decision}) as launch:
        client, call = launch.node.create_client(Trigger, "go"), None
        while launch.process.poll() is None and time.monotonic() - newest[1] < STALLED_S:
            launch.listen()
            status = status_values(newest[0]) if newest[0] else {}
            if status.get("waiting_for") != "go" or (leg := status["leg"]) in answers:
                continue
            if leg not in due:
                due.add(leg)
                before_go(launch.process.pid)
            # Each new decision that still waits shows that the last call was lost or refused.
            newest[0], call = None, client.call_async(Trigger.Request())
            while not (call.done() or newest[0]) and launch.process.poll() is None:
                launch.listen()
            if call.done() and call.result().success:
                answers[leg] = call.result().message
    return read_run(out), list(answers.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenario", default="iss_mission")
    parser.add_argument("--emulator", choices=("serial", "udp"), help="fire through the emulator")
    parser.add_argument("--record", action="store_true", help="write a bag, for `itcbf replay`")
    parser.add_argument("--out", type=Path, help="keep the run in this folder")
    args = parser.parse_args()
    flags = ["--emulator", args.emulator] * bool(args.emulator) + ["--record"] * args.record
    with tempfile.TemporaryDirectory() as scratch:
        run, _ = fly_as_operator(args.scenario, args.out or Path(scratch), flags)
        faults = audit_folder(args.out or scratch)["faults"]
    for command in run.commands:
        print(f"{command.time_s:g} s, {command.command}: {command.message}")
    print(
        f"{run.outcome} at {run.end_time_s:.0f} s on {run.total_delta_v_mps:.3f} m/s, "
        f"with {run.uncertified_decisions} uncertified decisions; "
        f"the auditor finds {faults or 'no fault'}"
    )
    return int(run.outcome != "arrived" or not run.complete or bool(faults))


if __name__ == "__main__":
    sys.exit(main())
