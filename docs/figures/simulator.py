"""CPU time of the lockstep simulator alone, for each simulated second of flight."""

import argparse
import statistics
import time

import numpy as np

from flightstack.config.rig import load_rig
from flightstack.drivers import VehicleRequest, load_driver
from flightstack.log.recorder import NullRecorder
from flightstack.vehicle import Command


def cost(seed, seconds):
    rig = load_rig(None, {"arena.size": [1000, 1000, 1000]})
    vehicle = load_driver("sim").open(VehicleRequest(rig, NullRecorder(), seed))
    climb = Command(1.1 * rig.airframe.weight, np.zeros(3))
    vehicle.send(climb)
    vehicle.arm()
    start = time.process_time()
    for tick in range(1, 100 * seconds + 1):
        vehicle.send(climb)
        vehicle.wait_until(0.01 * tick)
        vehicle.read()
    spent = time.process_time() - start
    assert vehicle.world.body.position[2] > 1.0
    assert vehicle.close() is None
    return spent / seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one short flight")
    flights, seconds = (1, 3) if parser.parse_args().quick else (7, 10)
    costs = [1e3 * cost(seed, seconds) for seed in range(flights)]
    print(f"{statistics.median(costs):.1f} ms of CPU a simulated second (least {min(costs):.1f})")
