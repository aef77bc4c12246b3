"""The plant node: the simulated world, its sensors and /clock."""


def main() -> int:
    from ..runtime.process import run_node
    from .node import PlantSimulatorNode

    return run_node(PlantSimulatorNode)
