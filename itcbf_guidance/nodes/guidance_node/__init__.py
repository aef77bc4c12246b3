"""The guidance node: states and tracks in, one delta-v a sample out."""


def main() -> int:
    from ..runtime.process import run_node
    from .node import GuidanceNode

    return run_node(GuidanceNode)
