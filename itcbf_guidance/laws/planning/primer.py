"""The primer vector of a solved program, and the burn times that it asks for."""

import numpy as np

from ...orbit.arrays import Array, norm
from ...orbit.reference import Reference
from .rows import Rows
from .slots import Slots

#: The primer is sampled this often, as an angle of the orbit, and so many peaks are taken at once.
_STEP_RAD, _MOST_PEAKS = 0.04, 6


def primer(reference: Reference, rows: Rows, multipliers: Array, times_s: Array) -> Array:
    """The fuel that 1 m/s at each time would save in the other burns, by its direction: (n, 3).

    It is the burn's effect on every row that comes after it, weighted by the row's multiplier.
    """
    active = np.flatnonzero(multipliers)
    active = active[np.argsort(rows.until_s[active])]
    terms = np.vstack([multipliers[active, None] * rows.covectors[active], np.zeros(6)])
    duals = np.cumsum(terms[::-1], axis=0)[::-1]
    later = duals[np.searchsorted(rows.until_s[active], times_s, "right")]
    return np.einsum("ni,nij->nj", later, reference.frames(times_s).inverse[:, :, 3:])


def worth_opening(
    reference: Reference, slots: Slots, rows: Rows, multipliers: Array, least: float
) -> Array:
    """The places in the lattice, not yet slots, at which the primer peaks above `least`."""
    lattice = slots.lattice_s
    grid = reference.grid(lattice[0], lattice[-1] + 1e-3, _STEP_RAD)
    places = np.unique(np.searchsorted(lattice[:-1], grid))
    places = places[~slots.kept[places]]
    if not len(places):
        return places
    worth = np.pad(norm(primer(reference, rows, multipliers, lattice[places])), 1)
    middle = worth[1:-1]
    peaks = np.flatnonzero((middle > least) & (middle >= worth[:-2]) & (middle > worth[2:]))
    return places[peaks[np.argsort(-middle[peaks])[:_MOST_PEAKS]]]
