# A cargo vehicle climbs the R-bar to the point where a station's arm takes it. All figures are
# illustrative.
format: 1
name: berthing
orbit: {gravity: j2, semi_major_axis_m: 6790000, eccentricity: 0.0007, inclination_deg: 51.64}
chaser:
  coelliptic: {below_m: 600, behind_m: 2500}
obstacles:
  - {name: keep_out_sphere, radius_m: 200, position_m: [0, 0, 0], motion: hill_fixed,
     passive_safety_s: 11200, until: insertion}
waypoints:
  - {name: insertion, position_m: [-350, 0, 0], position_tolerance_m: 8, speed_tolerance_mps: 0.04,
     duration_s: 3000, hold_s: 60, wait_for_go: true,
     errors: {position_m: 0.02, position_fraction: 0.002, velocity_mps: 0.001}}
  - {name: thirty_metres, position_m: [-30, 0, 0], position_tolerance_m: 1, speed_tolerance_mps: 0.01,
     duration_s: 1800, hold_s: 180, wait_for_go: true}
goal: {position_m: [-12, 0, 0], position_tolerance_m: 0.3, speed_tolerance_mps: 0.01}
timing: {sample_period_s: 2, dwell_time_s: 20, duration_s: 5900}
constraints:
  corridor: {axis: [-1, 0, 0], half_angle_deg: 12, range_m: 190}
  speed_limit: {at_goal_mps: 0.12, slope_per_s: 0.002}
thruster: {min_impulse_mps: 0.002, max_impulse_mps: 1}
errors: {position_m: 1, velocity_mps: 0.004, impulse_mps: 0.0005, impulse_fraction: 0.02,
         acceleration_mps2: 1.0e-6}
truth: {acceleration_mps2: [0, -6.0e-7, 0]}
