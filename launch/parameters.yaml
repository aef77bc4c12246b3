# The parameters that a bench is most likely to change, each at its default. Copy and edit it:
#
#   ros2 launch itcbf_guidance hil.launch.py scenario:=bench.yaml params_file:=parameters.yaml
#   itcbf launch bench.yaml --params-file parameters.yaml
#   ros2 run itcbf_guidance guidance_node --ros-args --params-file parameters.yaml -p scenario:=...
#
# docs/nodes.md lists them all. Times are seconds on the ROS clock.

/**:  # Every node, in any namespace. They must agree on these.
  ros__parameters:
    # hill: x away from the body, z along the angular momentum.
    # lvlh: x along the track, z towards the body, as CCSDS defines it.
    axes: hill
    relative_frame: ""  # Of fixes, tracks and commands. If empty, it is named as `axes` is.
    inertial_frame: eci  # Of target_state.
    chaser_frame: chaser
    # How long before its time a burn is commanded, and how long after it the fixes may lack it.
    # With 0, each is 0.25 s of real time; or 2 s, if a launch has cFS headers.
    lead_s: 0.0
    settle_s: 0.0

/**/guidance_node:
  ros__parameters:
    planning_s: 0.0  # How long the planner may take. With 0, it is 0.3 s of real time.
    # A fix's error bound, in sigmas of its covariance. Of Gaussian fixes, 2.9% lie outside 3,
    # 0.11% outside 4, and 15 in a million outside 5.
    covariance_sigmas: 3.0
    accept_goals: false  # True lets anyone who can publish on goal_pose move the goal.
    autostart: true  # False leaves configure and activate to your lifecycle manager.

/**/thruster_driver_node:
  ros__parameters:
    link: ""  # Such as /dev/ttyUSB0, or udp://127.0.0.1:1234?bind=2234 for cFS.
    baud: 115200
    headers: ccsds  # Or cfs_le or cfs_be.
    command_apid: 160  # 0x0A0
    telemetry_apid: 161  # 0x0A1
    attitude_from_state: true  # False allocates with the scenario's vehicle.attitude_xyzw.
