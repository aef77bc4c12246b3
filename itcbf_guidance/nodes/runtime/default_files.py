"""Where a node keeps its state if it is given no file."""

import hashlib
import os
from pathlib import Path


def default_state_file(node_name: str, *identity: object) -> Path:
    """A file under $ROS_HOME that only this node, in this domain and this setup, would choose."""
    home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser()
    key = repr((os.environ.get("ROS_DOMAIN_ID") or "0", node_name, *identity))
    digest = hashlib.sha256(key.encode()).hexdigest()[:16]
    return home / "itcbf" / f"{node_name.rpartition('/')[2]}-{digest}.json"
