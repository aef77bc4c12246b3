# A scenario for itcbf. Lines that start with "# key:" are optional: remove the "# " to use one.
#
# Each key ends in its unit. For another, write `duration_min: 90` or `duration_s: 90 min`.
# Vectors are in the Hill frame at time 0:
# x points away from the central body, y along the track, and z along the orbit's normal.
format: 1
# name: my docking               # a label; the file's name by default
# epoch: 2026-03-01T12:00:00 UTC # when time 0 is; needed only to read orbit files

orbit:                           # the target's; or write `file: target.oem` for the elements
  semi_major_axis_m: 6878000     # from the body's centre; or write `altitude_km: 500`
  eccentricity: 0.001
  inclination_deg: 51.6
  # raan_deg: 0
  # arg_periapsis_deg: 0
  # true_anomaly_deg: 0
  # mu_m3ps2: 3.986004418e14     # the Earth; the Moon is 4.9028e12
  # gravity: j2                  # two_body by default

chaser:                          # or `file: chaser.opm`, or `coelliptic: {below_m: 50, behind_m: 2000}`
  position_m: [-50, -2000, 20]   # 2 km behind the target
  velocity_mps: [0, 0.08, 0]

obstacles:                       # keep-out spheres, the chaser's own size included
  - name: debris
    radius_m: 200                # or `semi_axes_m: [200, 400, 200]` for an ellipsoid
    position_m: [0, -1000, 0]
    # velocity_mps: [0, 0, 0]
    # motion: hill_fixed         # pinned in the Hill frame; it falls freely by default
    # detected_at_s: 120         # guidance has no track of it before then
    # passive_safety_s: 3000     # if the thrusters die, the drift stays out for this long
    # until: gate                # the zone ends when the chaser leaves this waypoint

# waypoints:                     # flown in order, and then the goal; remove each "# " below too
#   - name: gate
#     position_m: [0, -300, 0]   # or `coelliptic: {...}` or `safety_ellipse: {...}`
#     position_tolerance_m: 5
#     speed_tolerance_mps: 0.02
#     duration_s: 2800           # the time allowed to get there
#     hold_s: 120                # the least stay, within 3 position tolerances
#     wait_for_go: true          # and then stay until the operator says go
# operator: {go_delay_s: 60}     # the simulated operator; null leaves the go to a real one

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
