"""`flightstack sitl`: the simulated quadrotor in real time, behind the protocols of a real one."""
