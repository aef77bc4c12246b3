"""An independent judge of runs. It shares no code with the package, and must never import it.

It flies the applied impulses of a run again from the scenario's first state, with SciPy's
integrator, and checks every rule between samples too. It needs NumPy, SciPy and PyYAML.
"""

from .findings import audit, audit_folder

__all__ = ["audit", "audit_folder"]
