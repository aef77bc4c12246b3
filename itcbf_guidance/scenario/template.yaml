# A scenario for itcbf. Lines that start with "# key:" are optional: remove the "# " to use one.
#
# Units are SI, and each key ends in its unit. Vectors are in the Hill frame at time 0:
# x points away from the central body, y along the track, and z along the orbit's normal.
format: 1
# name: my docking               # a label; the file's name by default
# epoch: 2026-03-01T12:00:00 UTC # when time 0 is; needed only to read OPM, OEM or TLE files

orbit:                           # the target's; or write `file: target.oem` for the elements
  semi_major_axis_m: 6878000     # from the body's centre, in metres
  eccentricity: 0.001
  inclination_deg: 51.6
  # raan_deg: 0
  # arg_periapsis_deg: 0
  # true_anomaly_deg: 0
  # mu_m3ps2: 3.986004418e14     # the Earth; the Moon is 4.9028e12
  # gravity: j2                  # two_body by default

chaser:                          # or write `file: chaser.opm` for both
  position_m: [-50, -2000, 20]   # 2 km behind the target
  velocity_mps: [0, 0.08, 0]

obstacles:                       # keep-out spheres, the chaser's own size included
  - name: debris
    radius_m: 200
    position_m: [0, -1000, 0]
    # velocity_mps: [0, 0, 0]
    # motion: hill_fixed         # pinned in the Hill frame; it falls freely by default
    # detected_at_s: 120         # guidance has no track of it before then
    # passive_safety_s: 3000     # if the thrusters die, the drift stays out for this long

timing:
  sample_period_s: 2
  dwell_time_s: 60               # the rest between burns: a whole number of sample periods
  duration_s: 4000               # the deadline for arrival

goal:
  position_m: [0, -30, 0]
  position_tolerance_m: 1
  speed_tolerance_mps: 0.02
  # closing_speed_mps: [0.05, 0.1]  # dock by contact; needs the corridor

constraints:
  behind_target: false           # true: never pass ahead of the target
  # corridor: {axis: [0, -1, 0], half_angle_deg: 15, range_m: 150}
  # speed_limit: {at_goal_mps: 0.2, slope_per_s: 0.003}

thruster:                        # the size of one burn
  min_impulse_mps: 0.001
  max_impulse_mps: 1

errors:                          # bounds; guidance stays safe for every error within them
  position_m: 0                  # navigation
  # position_fraction: 0.001     # of the range to the target
  # velocity_mps: 0.0005
  # velocity_per_s: 2e-6
  # impulse_mps: 0.0002          # execution
  # impulse_fraction: 0.01
  # acceleration_mps2: 1e-6      # unmodelled, such as drag
  # track_position_m: 1          # obstacle tracks
  # track_velocity_mps: 0.002

guidance:
  law: planned                   # or paper, or filter
