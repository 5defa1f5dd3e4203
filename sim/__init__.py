"""The simulated quadrotor. Rigs select it with `vehicle = "sim"`; it has no Python API."""
