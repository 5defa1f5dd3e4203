"""A PX4 quadrotor over MAVLink, with motion capture. A rig selects it: `vehicle = "mavlink"`."""
