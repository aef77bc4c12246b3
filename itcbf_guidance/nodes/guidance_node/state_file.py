"""What guidance keeps on disk, so that a restart goes on with the same run."""

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ...scenario import Scenario, scenario_to_dict
from ...thruster.durable import replace_text

FORMAT = 1


@dataclass(frozen=True)
class SavedState:
    """Guidance's time 0 and its last commanded burn, as stamps, and its place in the mission.

    `snapshot` is `Guidance.snapshot()`, taken on the mission that `mission` identifies. A file
    without one has only `aborting`.
    """

    origin_ns: int | None = None
    last_burn_ns: int | None = None
    aborting: bool = False
    mission: str | None = None
    snapshot: dict[str, Any] | None = None

    def store(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_text(path, json.dumps({"format": FORMAT, **asdict(self)}))

    @classmethod
    def load(cls, path: Path) -> "SavedState":
        """An empty state if there is no file. A damaged one is never taken for that."""
        if not path.exists():
            return cls()
        try:
            data = json.loads(path.read_bytes())
            stamps = data["origin_ns"], data["last_burn_ns"]
            saved = cls(*stamps, data["aborting"], data.get("mission"), data.get("snapshot"))
            whole = all(isinstance(stamp, int | None) for stamp in stamps)
            if data["format"] == FORMAT and whole and isinstance(saved.snapshot, dict | None):
                return saved
        except (ValueError, KeyError, TypeError):
            pass
        raise ValueError(
            f"{path} is not a guidance state file of format {FORMAT}; "
            "let a full dwell pass since the last burn, then move it away"
        )


def mission_id(scenario: Scenario) -> str:
    """The same for two scenarios if a place in one means the same in the other.

    That takes the same orbit and the same waypoints by name; with no waypoints, the same goal.
    """
    route = [waypoint.name for waypoint in scenario.waypoints] or scenario.goal.position_m
    text = json.dumps([scenario_to_dict(scenario)["orbit"], route], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def retire(path: Path, simulated: bool) -> None:
    """End the run in a default file. Real time goes on regardless, and so does a real dwell."""
    last_burn_ns = None if simulated else SavedState.load(path).last_burn_ns
    if last_burn_ns is None:
        path.unlink(missing_ok=True)
    else:
        SavedState(last_burn_ns=last_burn_ns).store(path)
