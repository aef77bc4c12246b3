"""The sizes past which input is refused."""

MAX_FILE_BYTES = 2_000_000
MAX_VALUES = 100_000  # in one file, with every alias expanded
MAX_DEPTH = 16
MAX_NAME_LENGTH = 200
MAX_MAGNITUDE = 1e30  # of any number; its cube must not overflow
MAX_TRACKS = 2_000
MAX_WAYPOINTS = 200
MAX_TRACK_ID = 2**31 - 1
MAX_SAMPLES = 1_000_000
MAX_SUBINTERVALS = 1_000
MAX_ORBITS = 50  # for the duration, the dwell and each horizon
MAX_RANGE_FRACTION = 0.05  # the chaser's and the goal's range, over the periapsis radius
MAX_ORBIT_FILE_BYTES = 50_000_000  # packed or unpacked
MAX_PROPAGATION_S = 86_400.0  # from an OPM's epoch to the scenario's
MAX_TLE_AGE_DAYS = 30
MAX_INTERPOLATION_ERROR_M = 1.0  # as estimated, between an OEM's states
MAX_INTERPOLATION_ERROR_MPS = 0.05
