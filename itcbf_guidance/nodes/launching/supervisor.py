"""Runs a description's processes with no `launch` package, on this machine only."""

import ctypes
import os
import random
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import yaml

from .. import STOP_SIGNALS
from ..settings import PLANT
from .description import PACKAGE, Process, ros_arguments

POLL_S, PATIENCE_S = 0.05, 20.0
_PR_SET_PDEATHSIG = 1
# DDS gives each domain 250 UDP ports from here. Past domain 101 they are the kernel's own.
_FIRST_PORT, _PORTS_A_DOMAIN, _DOMAINS = 7400, 250, range(1, 102)


@contextmanager
def unused_domain() -> Iterator[int]:
    """A ROS domain with no participant on this machine, kept from other launches meanwhile."""
    for domain in random.SystemRandom().sample(_DOMAINS, len(_DOMAINS)):
        first = _FIRST_PORT + _PORTS_A_DOMAIN * domain
        with socket.socket(type=socket.SOCK_DGRAM) as claim:
            try:
                claim.bind(("127.0.0.1", first + _PORTS_A_DOMAIN - 1))
                for port in range(first + 10, first + 30):
                    with socket.socket(type=socket.SOCK_DGRAM) as probe:
                        probe.bind(("127.0.0.1", port))
            except OSError:
                continue
            yield domain
            return
    raise OSError("every ROS domain is in use on this machine; set ROS_DOMAIN_ID to share one")


def local_environment(domain: int | str) -> dict[str, str]:
    """This process's environment, with ROS's traffic kept to one domain on this machine."""
    environment = {name: value for name, value in os.environ.items() if name != "ROS_STATIC_PEERS"}
    # On a terminal, a log line first wipes the progress bar, which then draws itself again.
    line = "\r\x1b[K" * os.isatty(2) + "[{severity}] [{name}]: {message}"
    environment.setdefault("RCUTILS_CONSOLE_OUTPUT_FORMAT", line)
    local = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": str(domain)}
    return environment | local


class Supervisor:
    """Starts the processes, restarts any that is killed, and stops them all when the plant ends.

    Parameter files go in `folder`.
    """

    def __init__(
        self, processes: Sequence[Process], folder: Path, domain: int | str, namespace: str = ""
    ) -> None:
        self._processes, self._folder, self._namespace = processes, folder, namespace
        self._environment = local_environment(domain)
        self._stopping = threading.Event()
        self.children: dict[str, subprocess.Popen[bytes]] = {}

    def stop(self) -> None:
        """Ask `run` to end. It may be called from a signal handler or another thread."""
        self._stopping.set()

    def run(self) -> int:
        """Returns 0 for an arrival, 2 if a process refused its input, and otherwise 1."""
        failure = 0
        try:
            for process in self._processes:
                self._start(process)
            while not (failure or self._stopping.is_set()):
                time.sleep(POLL_S)
                failure = max(self._look_after(process) for process in self._processes)
        finally:
            plant = self.children.get(PLANT)
            _end([plant] if plant else [])
            _end(list(self.children.values()))
        return failure or int(any(process.fell_short() for process in self._processes))

    def _look_after(self, process: Process) -> int:
        """Returns the exit status of a failure that ends the run, and otherwise 0."""
        child = self.children.get(process.name)
        if child is None or child.poll() is None or self._stopping.is_set():
            return 0
        status, action = child.returncode, process.after_exit(child.returncode)
        if process.name == PLANT and status in (0, 1):
            self.stop()
            return 0
        how = f"signal {-status}" if status < 0 else f"status {status}"
        then = {"restart": "restarting it", "carry on": "the run goes on", "stop": "the run stops"}
        print(f"{process.name} ended with {how}; {then[action]}", file=sys.stderr)
        if action == "restart":
            self._start(process)
        elif action == "carry on":
            del self.children[process.name]
        return 0 if action != "stop" else 2 if status == 2 else 1

    def _start(self, process: Process) -> None:
        command = process.command
        if not command:
            file = self._folder / f"{process.name}.yaml"
            parameters = {"/**": {"ros__parameters": dict(process.parameters)}}
            file.write_text(yaml.safe_dump(parameters, allow_unicode=True), encoding="utf-8")
            command = sys.executable, "-m", f"{PACKAGE}.nodes.{process.name}"
            command += (*ros_arguments(self._namespace), "--params-file", str(file))
        self.children[process.name] = subprocess.Popen(
            command,
            env=self._environment,
            stdin=subprocess.DEVNULL,
            preexec_fn=partial(_prepare_child, ctypes.CDLL(None), not process.command),
        )


def _prepare_child(libc: ctypes.CDLL, is_node: bool) -> None:
    # Even a launcher that is killed outright leaves nothing running.
    if sys.platform == "linux":
        libc.prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
    # A node lets these through once it can answer them with a clean exit.
    if is_node:
        signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)


def _end(children: list["subprocess.Popen[bytes]"]) -> None:
    for child in children:
        child.terminate()
    for child in children:
        try:
            child.wait(PATIENCE_S)
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()
