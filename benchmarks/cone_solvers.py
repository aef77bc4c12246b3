"""Our cone solver beside Clarabel and ECOS, on programs recorded from real runs.

    python -m benchmarks.cone_solvers [SCENARIO ...] [--most N]

It needs the `bench` extra. The solvers take turns on each program, to the same relative gap, and
are timed in processor time. A library's time is that of its own calls, set-up included: building
its sparse matrices is left out. Exits 1 if ours misses an optimum, or a library is twice as fast.
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from unittest import mock

import numpy as np
from scipy import sparse

from itcbf_guidance import simulate
from itcbf_guidance.laws.planning.cone_solver import GAP, solve_with_duals
from itcbf_guidance.orbit.arrays import Array, norm

SCENARIOS = ("paper", "debris_field", "passive_approach", "elliptic_errors", "station_docking")
OURS = "Ours"
#: An answer is optimal if it costs no more than this part above the best, plus this many m/s.
SAME_COST, SAME_MPS = 1e-3, 1e-6


@dataclass(frozen=True)
class Program:
    """The arguments of one call of `solve_with_duals`."""

    rows: Array
    floor: Array
    price: Array
    cost: Array
    cap: Array
    tight: bool = False

    def value(self, x: Array) -> float:
        """The objective at x (k, 4), once it is made feasible. NaN is worse than any."""
        t = np.clip(np.maximum(x[:, 0], norm(x[:, 1:])), 0.0, self.cap)
        u = x[:, 1:] * np.minimum(1.0, t / np.maximum(norm(x[:, 1:]), 1e-300))[:, None]
        short = self.floor - np.einsum("mki,ki->m", self.rows, np.column_stack([t, u]))
        return float(np.nan_to_num(self.cost @ t + self.price @ np.maximum(short, 0), nan=np.inf))

    @cached_property
    def standard(self) -> tuple[Array, sparse.csc_matrix, Array, int]:
        """c, A, b and a count: least c·z with b − A·z first nonnegative, and then in the cones."""
        (count, slots), eye = self.rows.shape[:2], sparse.identity
        heads = sparse.kron(eye(slots), [[1.0, 0, 0, 0]])
        blocks = [
            [-sparse.csc_matrix(self.rows.reshape(count, -1)), -eye(count)],
            [None, -eye(count)],
            [heads, None],
            [-eye(4 * slots), None],
        ]
        matrix = sparse.csc_matrix(sparse.bmat(blocks))
        matrix.eliminate_zeros()
        bounds = np.concatenate([-self.floor, np.zeros(count), self.cap, np.zeros(4 * slots)])
        return np.append(heads.T @ self.cost, self.price), matrix, bounds, 2 * count + slots


def recorded(scenario: str) -> list[Program]:
    """Every program that is solved in a run."""
    programs = []

    def recording(*values: Array, **named: bool) -> Iterator[tuple[Array, Array]]:
        programs.append(Program(*(np.copy(value) for value in values), **named))
        return solve_with_duals(*values, **named)

    with ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            if name.startswith("itcbf_guidance.laws") and hasattr(module, "solve_with_duals"):
                stack.enter_context(mock.patch.object(module, "solve_with_duals", recording))
        simulate(scenario)
    return programs


def ours(program: Program) -> Array:
    values = program.rows, program.floor, program.price, program.cost, program.cap
    return list(solve_with_duals(*values, bool(program.tight)))[-1][0]


def by_clarabel(program: Program) -> Array:
    import clarabel

    (objective, matrix, bounds, linear), slots = program.standard, len(program.cost)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_rel, settings.max_threads = False, GAP, 1
    cones = [clarabel.NonnegativeConeT(linear), *[clarabel.SecondOrderConeT(4)] * slots]
    blank = sparse.csc_matrix((len(objective), len(objective)))
    answer = clarabel.DefaultSolver(blank, objective, matrix, bounds, cones, settings).solve()
    return np.reshape(answer.x[: 4 * slots], (slots, 4))


def by_ecos(program: Program) -> Array:
    import ecos

    (objective, matrix, bounds, linear), slots = program.standard, len(program.cost)
    cones = {"l": linear, "q": [4] * slots}
    answer = ecos.solve(objective, matrix, bounds, cones, verbose=False, reltol=GAP)
    return answer["x"][: 4 * slots].reshape(slots, 4)


SOLVERS: dict[str, Callable[[Program], Array]] = {
    OURS: ours,
    "Clarabel": by_clarabel,
    "ECOS": by_ecos,
}


def measure(programs: list[Program], solvers: dict[str, Callable[[Program], Array]]) -> Array:
    """Each solver's time and objective on each program: (2, solvers, programs)."""
    found = np.empty((2, len(solvers), len(programs)))
    for solve in solvers.values():
        solve(programs[0])
    for column, program in enumerate(programs):
        _ = program.standard
        for row, solve in enumerate(solvers.values()):
            started = time.process_time()
            x = solve(program)
            found[:, row, column] = time.process_time() - started, program.value(x)
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenarios", nargs="*", default=SCENARIOS, metavar="SCENARIO")
    parser.add_argument("--most", type=int, default=60, help="programs from each run (60)")
    args = parser.parse_args()
    programs: list[Program] = []
    for scenario in args.scenarios:
        found = recorded(scenario)
        programs += found[:: max(1, -(-len(found) // max(args.most, 1)))]
    if not programs:
        parser.error("these runs solve no cone program")
    try:
        times_s, values = measure(programs, SOLVERS)
    except ImportError as error:
        parser.error(f"{error}: install the `bench` extra")
    optimal = values <= values.min(axis=0) * (1 + SAME_COST) + SAME_MPS
    rows, slots = np.percentile([program.rows.shape[:2] for program in programs], (50, 100), 0).T
    print(f"{len(programs)} programs. Rows: median {rows[0]:.0f}, most {rows[1]:.0f}.", end=" ")
    print(f"Cones: median {slots[0]:.0f}, most {slots[1]:.0f}.\n")
    print("| Solver | Median, ms | Worst, ms | Total ÷ ours | Faster than ours | Optimal |")
    print("|---" * 6 + "|")
    ratios = times_s.sum(axis=1) / times_s[0].sum()
    for name, each_s, ratio, good in zip(SOLVERS, times_s, ratios, optimal, strict=True):
        cells = f"{1e3 * np.median(each_s):.1f} | {1e3 * each_s.max():.0f} | {ratio:.2f}"
        print(f"| {name} | {cells} | {(each_s < times_s[0]).sum()} | {good.sum()} |")
    return int(not optimal[0].all() or ratios.min() < 0.5)


if __name__ == "__main__":
    sys.exit(main())
