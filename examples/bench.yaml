# The last 150 m to a station's aft port, with a vehicle for the thruster link.
# See docs/hardware_bench.md. The figures are illustrative.
format: 1
name: bench
orbit: {semi_major_axis_m: 6795000, inclination_deg: 51.64}
chaser: {position_m: [3, -170, 2]}
timing: {sample_period_s: 1, dwell_time_s: 20, duration_s: 1800}
goal: {position_m: [0, -20, 0], position_tolerance_m: 0.5, speed_tolerance_mps: 0.01}
thruster: {min_impulse_mps: 0.002, max_impulse_mps: 0.2}
errors: {position_m: 0.01, velocity_mps: 0.0002, impulse_mps: 0.0004, impulse_fraction: 0.02}
vehicle:
  mass_kg: 400
  propellant_kg: 30
  specific_impulse_s: 220
  valve_delay_s: 0.01
  # A pair each way along each body axis, either side of the centre of mass.
  thrusters:
    - &valve {direction: [1, 0, 0], position_m: [0, 0.6, 0],
              thrust_n: 10, min_on_time_s: 0.005, resolution_s: 0.001}
    - {<<: *valve, direction: [1, 0, 0], position_m: [0, -0.6, 0]}
    - {<<: *valve, direction: [-1, 0, 0], position_m: [0, 0.6, 0]}
    - {<<: *valve, direction: [-1, 0, 0], position_m: [0, -0.6, 0]}
    - {<<: *valve, direction: [0, 1, 0], position_m: [0, 0, 0.6]}
    - {<<: *valve, direction: [0, 1, 0], position_m: [0, 0, -0.6]}
    - {<<: *valve, direction: [0, -1, 0], position_m: [0, 0, 0.6]}
    - {<<: *valve, direction: [0, -1, 0], position_m: [0, 0, -0.6]}
    - {<<: *valve, direction: [0, 0, 1], position_m: [0.6, 0, 0]}
    - {<<: *valve, direction: [0, 0, 1], position_m: [-0.6, 0, 0]}
    - {<<: *valve, direction: [0, 0, -1], position_m: [0.6, 0, 0]}
    - {<<: *valve, direction: [0, 0, -1], position_m: [-0.6, 0, 0]}
