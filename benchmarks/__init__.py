"""Measurements and long checks. Run each from the checkout as `python -m benchmarks.NAME`."""

import os

# Before NumPy loads: the matrices are small, and each worker has a core of its own.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
