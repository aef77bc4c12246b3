"""What the driver must remember through a restart, and the file that it is kept in."""

import json
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from .durable import open_locked, replace_text
from .errors import SetupError

FORMAT = 1
START_AFRESH = "To start afresh, let a full dwell pass and then move the file away."


@dataclass(frozen=True)
class Burn:
    """A burn that was accepted for the link, and whose fate is not yet known."""

    number: int
    time_s: float
    on_times_ns: tuple[int, ...]
    attitude_xyzw: tuple[float, ...]


@dataclass(frozen=True)
class Firing:
    time_s: float
    delta_v_mps: tuple[float, ...]


@dataclass(frozen=True)
class DriverState:
    """`last_accepted_s` is the latest burn's time, whether or not it went on to fire."""

    last_accepted_s: float | None = None
    last_number: int = 0
    last_fired: Firing | None = None
    in_flight: tuple[Burn, ...] = ()
    propellant_used_kg: float = 0.0

    def after_firing(
        self, time_s: float, delta_v_mps: Iterable[float], propellant_kg: float
    ) -> "DriverState":
        return replace(
            self,
            last_fired=Firing(float(time_s), tuple(map(float, delta_v_mps))),
            propellant_used_kg=self.propellant_used_kg + propellant_kg,
        )


class StateFile:
    """One driver's state on disk. A second driver on the same path is refused."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = open_locked(path.parent / f"{path.name}.lock", "thruster driver")

    def load(self) -> DriverState:
        """The stored state, or a blank one if there is no file. A damaged file is left alone."""
        try:
            data = json.loads(self.path.read_text(encoding="utf-8"))
            if data["format"] != FORMAT:
                raise ValueError(
                    f"it has format {data['format']!r}, and this version reads {FORMAT}"
                )
            return _parse(data)
        except FileNotFoundError:
            return DriverState()
        except (OSError, ValueError, KeyError, TypeError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise SetupError(
                f"{self.path}: cannot read the driver's state ({cause}), so the last firing is "
                "unknown",
                START_AFRESH,
            ) from error

    def store(self, state: DriverState) -> None:
        """Returns once the state is on the disk; raises OSError if it is not."""
        replace_text(self.path, json.dumps({"format": FORMAT, **asdict(state)}) + "\n")

    def close(self) -> None:
        self._lock.close()


def _parse(data: dict[str, Any]) -> DriverState:
    accepted, fired = data["last_accepted_s"], data["last_fired"]
    return DriverState(
        last_accepted_s=None if accepted is None else _finite(accepted),
        last_number=int(data["last_number"]),
        last_fired=None if fired is None else _firing(fired),
        in_flight=tuple(map(_burn, data["in_flight"])),
        propellant_used_kg=_finite(data["propellant_used_kg"]),
    )


def _firing(data: dict[str, Any]) -> Firing:
    return Firing(_finite(data["time_s"]), tuple(map(_finite, data["delta_v_mps"])))


def _burn(data: dict[str, Any]) -> Burn:
    return Burn(
        int(data["number"]),
        _finite(data["time_s"]),
        tuple(map(int, data["on_times_ns"])),
        tuple(map(_finite, data["attitude_xyzw"])),
    )


def _finite(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError(f"{value} is not a finite number")
    return float(value)
