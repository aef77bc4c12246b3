"""The sizes past which input is refused."""

MAX_FILE_BYTES = 2_000_000
MAX_VALUES = 100_000  # in one file, with every alias expanded
MAX_DEPTH = 16
MAX_NAME_LENGTH = 200
MAX_MAGNITUDE = 1e30  # of any number; its cube must not overflow
MAX_TRACKS = 2_000
MAX_SAMPLES = 1_000_000
MAX_SUBINTERVALS = 1_000
MAX_ORBITS = 50  # for the duration, the dwell and each horizon
MAX_RANGE_FRACTION = 0.05  # the chaser's and the goal's range, over the periapsis radius
MAX_ORBIT_FILE_BYTES = 50_000_000
