"""What a node keeps on disk, so that a restart goes on with the same run."""

import hashlib
import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path

from ...thruster.durable import replace_text

FORMAT = 1


@dataclass(frozen=True)
class SavedState:
    """Guidance's time 0 and its last commanded burn, as stamps, and whether it is aborting."""

    origin_ns: int | None = None
    last_burn_ns: int | None = None
    aborting: bool = False

    def store(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_text(path, json.dumps({"format": FORMAT, **asdict(self)}))

    @classmethod
    def load(cls, path: Path) -> "SavedState":
        """An empty memory if there is no file. A damaged one is never taken for that."""
        if not path.exists():
            return cls()
        try:
            data = json.loads(path.read_bytes())
            saved = cls(data["origin_ns"], data["last_burn_ns"], data["aborting"])
            stamps = saved.origin_ns, saved.last_burn_ns
            if data["format"] == FORMAT and all(isinstance(s, int | None) for s in stamps):
                return saved
        except (ValueError, KeyError, TypeError):
            pass
        raise ValueError(
            f"{path} is not a guidance state file of format {FORMAT}; "
            "let a full dwell pass since the last burn, then move it away"
        )


def retire(path: Path, simulated: bool) -> None:
    """End the run in a default file. Real time goes on regardless, and so does a real dwell."""
    last_burn_ns = None if simulated else SavedState.load(path).last_burn_ns
    if last_burn_ns is None:
        path.unlink(missing_ok=True)
    else:
        SavedState(last_burn_ns=last_burn_ns).store(path)


def default_state_file(node_name: str, *identity: object) -> Path:
    """A file under $ROS_HOME that only this node, in this domain and this setup, would choose."""
    home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser()
    key = repr((os.environ.get("ROS_DOMAIN_ID") or "0", node_name, *identity))
    digest = hashlib.sha256(key.encode()).hexdigest()[:16]
    return home / "itcbf" / f"{node_name.rpartition('/')[2]}-{digest}.json"
