"""The recorder: a run's topics in an MCAP bag."""


def main() -> int:
    from ..runtime.process import run_node
    from .node import RecorderNode

    return run_node(RecorderNode)
