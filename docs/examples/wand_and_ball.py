"""Follows a wand, and dodges a ball that comes through at 3 m/s. Both are scripted here."""

import numpy as np

import flightstack

WAND = {"name": "wand", "waypoints": [[0, 0, 0, 1], [2, 0, 0, 1], [4, 0, 1, 1], [8, 0, 1.4, 1]]}
BALL = {"name": "ball", "radius": 0.1, "position": [-3, 1.2, 1.5], "velocity": [3, 0, 0], "at": 5}
ABOVE = np.array([0.0, 0.0, 0.5])  # m
rig = flightstack.load_rig(overrides={"sim.body": [WAND, BALL]})

with flightstack.connect(rig) as drone:
    drone.takeoff(1.5)
    drone.avoid("ball", radius=0.1)
    for _ in range(300):
        wand = drone.body("wand")
        drone.track(wand.position + ABOVE, wand.velocity)
        drone.wait(0.02)
print(drone.result.outcome, drone.result.log)
