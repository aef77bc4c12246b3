"""The conditions on a coast or a burn: Theorem 1 for safety, and Corollary 1 for stability."""

import math

import numpy as np

from ...orbit.arrays import Array
from ...scenario.model import Scenario
from .barriers import Barrier
from .bounds import DerivedBounds, PublishedBounds
from .encounter import Encounter, Flight
from .lyapunov import Lyapunov

#: γ₁: the rate at which V must fall along a flow, as a part of itself.
FLOW_RATE_PER_S = -0.002
#: γ₂: the most of V that a jump may leave.
JUMP_FACTOR = 1 - 2e-5
NO_IMPULSE = np.zeros((1, 3))


class Conditions:
    """What must be at or below zero after a burn, for ΔT, or else for a coast of Δt.

    An `overdue` burn is one that the maximum dwell time forces. `standoff_mps` leaves room for
    errors, which the paper's model lacks.
    """

    def __init__(
        self,
        scenario: Scenario,
        lyapunov: Lyapunov,
        encounter: Encounter,
        burning: bool,
        overdue: bool = False,
        standoff_mps: float = 0.0,
    ) -> None:
        settings, timing = scenario.guidance, scenario.timing
        self.encounter, self.overdue, self._lyapunov = encounter, overdue, lyapunov
        self.span_s = span_s = timing.dwell_time_s if burning else timing.sample_period_s
        self.value = float(lyapunov.value(encounter.error))
        self.bounds: PublishedBounds | DerivedBounds = (
            PublishedBounds(lyapunov, self.value, span_s, burning)
            if settings.bounds == "published"
            else DerivedBounds(lyapunov, span_s)
        )
        self._one_step = settings.stability == "one_step"
        self._jump_must_shrink = burning and (overdue or not self._one_step)
        self._behind_target = scenario.constraints.behind_target
        self.barrier = Barrier(_gamma_s(scenario, encounter), standoff_mps)
        self._harmless_mps = encounter.harmless_impulse_mps(self.barrier, span_s)

        pieces = settings.subintervals if burning else 1
        stability_pieces = 0 if self._one_step else self.bounds.stability_pieces
        self._stability_nodes = slice(pieces + 1, None)
        parts = [j / pieces for j in range(pieces + 1)]
        parts += [j / stability_pieces for j in range(stability_pieces)]
        #: The times of the nodes: those of ψ*_h and the span's end, then those of ψ*_v.
        self.times_s = span_s * np.array(parts)

    def hold(self, impulse_mps: Array = NO_IMPULSE) -> tuple[bool, bool]:
        """Whether the stability conditions hold with no slack, and whether Theorem 1's does."""
        stability, safety = self.evaluate(impulse_mps.reshape(1, 3))
        return bool((stability <= 0).all()), bool((safety <= 0).all())

    def evaluate(self, impulses_mps: Array) -> tuple[Array, Array]:
        """Stability terms and safety terms (m, k), for Hill impulses (k, 3).

        Obstacles that none of these impulses can reach have no terms.
        """
        largest = max(math.hypot(*impulse) for impulse in impulses_mps.tolist())
        kept = (self._harmless_mps <= largest).nonzero()[0]
        return self.terms(Flight(self.encounter, impulses_mps, kept, self.times_s))

    def terms(self, flight: Flight) -> tuple[Array, Array]:
        """The same, for a flight to `times_s`."""
        ends = flight.states[: self._stability_nodes.start]
        values = self._lyapunov.value(ends[:, flight.chasers] - ends[:, 1:2])
        stability = self._stability(flight, values)
        barriers = self.bounds.psi_h(flight, values, self.barrier, self._behind_target)
        return stability, np.concatenate([stability[:0], *barriers])

    def _stability(self, flight: Flight, values: Array) -> Array:
        if self._one_step:
            # Equations 13a and 13b, with the decrease that γ₁ gives over the span.
            terms = values[-1:] - math.exp(FLOW_RATE_PER_S * self.span_s) * self.value
        else:
            # Equations 13c and 13d.
            terms = self.bounds.psi_v(flight, self._stability_nodes) - FLOW_RATE_PER_S * self.value
        if not self._jump_must_shrink:
            return terms
        # Equation 13e.
        return np.concatenate([terms, values[:1] - JUMP_FACTOR * self.value])


def _gamma_s(scenario: Scenario, encounter: Encounter) -> float:
    """The authors' γ or, with a weak thruster, the time that the chaser needs to stop.

    h ≤ 0 keeps a distance γ·|κ̇| free, which is then twice the stopping distance. With less, h is
    no ITCBF: the law would meet states from which no allowed burn is safe.
    """
    if scenario.guidance.bounds == "published":
        return Barrier.gamma_s
    authority = scenario.thruster.max_impulse_mps / scenario.timing.dwell_time_s
    return max(Barrier.gamma_s, math.hypot(*encounter.chaser[3:].tolist()) / authority)
