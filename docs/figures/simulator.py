"""CPU time of the lockstep simulator alone, for each simulated second of flight."""

import statistics
import time

import numpy as np

from flightstack.config.rig import load_rig
from flightstack.drivers import VehicleRequest, load_driver
from flightstack.log.recorder import NullRecorder
from flightstack.vehicle import Command

SECONDS = 10


def cost(seed):
    rig = load_rig()
    vehicle = load_driver("sim").open(VehicleRequest(rig, NullRecorder(), seed))
    climb = Command(1.1 * rig.airframe.weight, np.zeros(3))
    vehicle.send(climb)
    vehicle.arm()
    start = time.process_time()
    for tick in range(1, 100 * SECONDS + 1):
        vehicle.send(climb)
        vehicle.wait_until(0.01 * tick)
        vehicle.read()
    spent = time.process_time() - start
    assert vehicle.world.body.position[2] > 1.0
    vehicle.close()
    return spent / SECONDS


if __name__ == "__main__":
    costs = [1e3 * cost(seed) for seed in range(7)]
    print(f"{statistics.median(costs):.1f} ms of CPU a simulated second (least {min(costs):.1f})")
