"""A job whose workers really die. It is a module of its own so that workers import it quickly."""

import os
import signal
from dataclasses import dataclass
from pathlib import Path


@dataclass
class Square:
    """Squares an index, but kills the first `deaths` workers that are given the index `fatal`."""

    folder: Path
    fatal: int = -1
    deaths: int = 1

    def __call__(self, index):
        if index == self.fatal and len(list(self.folder.glob("died*"))) < self.deaths:
            (self.folder / f"died{os.getpid()}").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return index**2, os.getpid()
