# A servicer closes on a geostationary client from the west, and docks. Sunlight pushes it. All
# figures are illustrative.
format: 1
name: geo_servicing
orbit: {semi_major_axis_m: 42164170, eccentricity: 0.0002, inclination_deg: 0.05}
chaser: {position_m: [-300, -5000, 200]}
obstacles:
  - {name: client, radius_m: 300, position_m: [0, 0, 0], motion: hill_fixed,
     passive_safety_s: 10800, until: far}
waypoints:
  - {name: far, position_m: [0, -800, 0], position_tolerance_m: 10, speed_tolerance_mps: 0.01,
     duration_s: 21600, hold_s: 1800, wait_for_go: true,
     errors: {position_m: 0.01, position_fraction: 0.002, velocity_mps: 0.0005}}
  - {name: near, position_m: [0, -25, 0], position_tolerance_m: 0.5, speed_tolerance_mps: 0.005,
     duration_s: 7200, hold_s: 600, wait_for_go: true}
goal: {position_m: [0, -3, 0], position_tolerance_m: 0.15, speed_tolerance_mps: 0.02,
       closing_speed_mps: [0.015, 0.045]}
timing: {sample_period_s: 10, dwell_time_s: 60, duration_s: 33500}
constraints:
  corridor: {axis: [0, -1, 0], half_angle_deg: 15, range_m: 80}
thruster: {min_impulse_mps: 0.0005, max_impulse_mps: 0.3}
errors: {position_m: 0.5, position_fraction: 0.001, velocity_mps: 0.001, impulse_mps: 0.0001,
         impulse_fraction: 0.015, acceleration_mps2: 1.5e-7}
truth: {acceleration_mps2: [8.0e-8, 5.0e-8, 0]}
