# Undock from a forward port, back away, and leave on a coelliptic orbit below the station. All
# figures are illustrative.
format: 1
name: departure
orbit: {gravity: j2, semi_major_axis_m: 6798000, eccentricity: 0.0005, inclination_deg: 51.64}
chaser: {position_m: [0, 20, 0], velocity_mps: [0, 0.08, 0]}   # just off the port's springs
obstacles:
  - {name: station, radius_m: 18, position_m: [0, 0, 0], motion: hill_fixed}
waypoints:
  - {name: clear, position_m: [0, 50, 0], velocity_mps: [0, 0.1, 0], position_tolerance_m: 2,
     speed_tolerance_mps: 0.02, duration_s: 400}
  - {name: outside, position_m: [0, 260, 0], position_tolerance_m: 5, speed_tolerance_mps: 0.02,
     duration_s: 2000, hold_s: 300, wait_for_go: true,
     errors: {position_m: 2, position_fraction: 0, velocity_mps: 0.004}}   # from the lidar to GPS
goal:
  coelliptic: {below_m: 800, behind_m: -3500}
  position_tolerance_m: 50
  speed_tolerance_mps: 0.05
timing: {sample_period_s: 2, dwell_time_s: 20, duration_s: 6500}
thruster: {min_impulse_mps: 0.002, max_impulse_mps: 1}
errors: {position_m: 0.01, position_fraction: 0.002, velocity_mps: 0.001, impulse_mps: 0.0005,
         impulse_fraction: 0.02, acceleration_mps2: 1.0e-6}
truth: {acceleration_mps2: [0, 8.0e-7, 0]}
