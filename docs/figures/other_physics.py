"""Flies airframes that are not shipped, on physics that are not the simulator's.

RotorPy gives the forces and moments. Its motors, the throttle's map and the inertia get the `FLAWS`
of a real vehicle, of which the file says nothing. A cell is the position RMSE in cm: the median
over the seeds and, in brackets, the worst.
"""

import argparse
import logging
import math
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import numpy as np
from rotorpy.vehicles import multirotor
from tracking import FAST, FIELD, MISSIONS, SHAKEN, UNKNOWN, Bench, fast_laps, row

import flightstack
from flightstack.analysis.summary import summarize
from flightstack.config.airframe import Airframe
from flightstack.sim import motors, quadrotor
from flightstack.sim.rotors import hover_speed
from flightstack.sim.ticks import TICK

KEYS = "mass", "inertia", "lever", "yaw_lever", "motor_force_max", "motor_lag", "rotor_radius"
VEHICLES = {  # all assumed: `KEYS`, then the battery's cells, capacity and resistance
    "whoop": (0.035, (1.2e-5, 1.3e-5, 2.2e-5), 0.023, 0.005, 0.25, 0.045, 0.0155, 1, 0.3, 0.04),
    "3-inch": (0.25, (4e-4, 4.5e-4, 7.5e-4), 0.05, 0.009, 3.2, 0.02, 0.038, 4, 0.65, 0.05),
    "5-inch": (0.6, (1.6e-3, 1.8e-3, 3e-3), 0.08, 0.014, 11.8, 0.03, 0.064, 6, 1.1, 0.035),
    "stretched": (1.2, (6e-3, 0.01, 0.0145), (0.095, 0.135), 0.016, 11, 0.045, 0.089, 6, 3, 0.025),
    "lifter": (3.5, (0.07, 0.07, 0.125), 0.23, 0.025, 19.0, 0.09, 0.19, 6, 10.0, 0.012),
}


@dataclass(frozen=True)
class Flaws:
    lags: tuple = (1.0, 1.0)  # over the file's, speeding up and slowing down
    curvature: float = 0.0  # of the thrust over the throttle; the file says 0
    idle: float = 0.0  # of full speed
    strengths: tuple = (1.0, 1.0, 1.0, 1.0)  # of the motors
    center: tuple = (0.0, 0.0, 0.0)  # of mass, in levers from the rotors' centre
    products: tuple = (0.0, 0.0, 0.0)  # of inertia: xy, xz and yz, over the moment about x
    gains: tuple = (1.0, 1.0, 1.0)  # of the rate loop over the file's: P, I and D


FLAWS = Flaws(
    lags=(0.8, 1.4),
    curvature=0.3,
    idle=0.1,
    strengths=(1.04, 0.97, 1.0, 0.95),
    center=(0.05, -0.03, -0.25),
    products=(0.04, 0.1, -0.05),
    gains=(0.8, 1.4, 0.5),
)


def keys_of(name, flaws):
    """The rig's keys: a file with only version 1's, and the vehicle that is simulated."""
    stated = dict(zip(KEYS, VEHICLES[name], strict=False))
    mass, lever = stated["mass"], float(np.mean(stated["lever"]))
    stated |= {
        "name": name,
        "radius": math.sqrt(2.0) * lever + stated["rotor_radius"],
        "drag": (0.3 * mass, 0.3 * mass, 0.15 * mass),
        "battery": dict(zip(("cells", "capacity", "resistance"), VEHICLES[name][-3:], strict=True)),
    }
    loop = Airframe().rate_loop.model_dump(exclude={"gyro_cutoff"})
    loop = {key: np.multiply(loop[key], by) for key, by in zip(loop, flaws.gains, strict=True)}
    true = stated | {"rate_loop": loop, "thrust_curve": {"curvature": flaws.curvature}}
    return {"airframe": stated | {"lever": lever}, "sim.airframe": true}


@contextmanager
def rotorpy_physics(flaws):
    """While it lasts, every simulated vehicle has these motors and rotors."""

    class Motors(motors.Motors):
        def __init__(self, airframe, settings):
            super().__init__(airframe, settings)
            self.airframe, self.lag = airframe, airframe.motor_lag * settings.motor_lag_scale

        def step(self, throttles):
            airframe, before, bend = self.airframe, self.speeds, flaws.curvature
            full = airframe.full_thrust(self.battery.voltage) / airframe.weight
            idle, after = flaws.idle * math.sqrt(full) * any(throttles), []
            for u, strength, speed in zip(throttles, flaws.strengths, before, strict=True):
                wanted = max(math.sqrt(strength * full * u * (1.0 - bend + bend * u)), idle)
                lag = self.lag * flaws.lags[wanted < speed]
                after.append(wanted + (speed - wanted) * math.exp(-TICK / lag))
            self.speeds, self.load = tuple(after), sum(each**2 for each in after) / 4.0
            self.battery.draw(self._hover_power * sum(each**3 for each in after))
            return np.add(before, after) / 2.0, 0.0

    class Rotors:
        def __init__(self, airframe, settings):
            (left, front, yaw_lever), self.hover = airframe.levers, hover_speed(airframe)
            corners = [(front, -left, 0), (-front, -left, 0), (-front, left, 0), (front, left, 0)]
            corners = np.array(corners) - left * np.array(flaws.center)
            thrust, area = airframe.weight / 4.0 / self.hover**2, airframe.rotor_radius**2
            drag, _, inflow = np.divide(airframe.drag, 4.0 * self.hover)
            self.moments = np.array(airframe.inertia)
            products = self.moments[0] * np.array(flaws.products)
            names = "Ixx", "Iyy", "Izz", "Ixy", "Ixz", "Iyz"
            self.peer = multirotor.Multirotor(
                multirotor.quad_params
                | dict(zip(names, (*self.moments, *products), strict=True))
                | {"rotor_pos": dict(enumerate(corners)), "rotor_directions": np.array([-1, 1] * 2)}
                | {"k_eta": thrust, "k_m": thrust * yaw_lever, "k_d": drag, "k_z": inflow}
                | {"k_h": 0.5 * area, "k_flap": -0.7 * airframe.rotor_radius * drag}
                | {"c_Dx": 2.0 * area, "c_Dy": 2.5 * area, "c_Dz": 5.0 * area}
            )

        def wrench(self, speeds, spin_up, airspeed, rates, boost):
            peer, rates, speeds = self.peer, np.array(rates), speeds * self.hover * boost**0.5
            force, torque = peer.compute_body_wrench(rates, speeds, np.array(airspeed))
            # PyBullet knows only the moments, so it gets the torque that has the same effect.
            cross = peer.hat_map(rates)
            spin = peer.inv_inertia @ (torque - cross @ peer.inertia @ rates)
            torque = self.moments * spin + cross @ (self.moments * rates)
            return tuple(force.tolist()), tuple(torque.tolist())

    with patch.multiple(quadrotor, Motors=Motors, Rotors=Rotors):
        yield


def turns(bench, keys):
    """How many flights of `step_flip` complete, with one whole turn backwards."""
    count = 0
    for seed in range(bench.seeds):
        outcome, _ = bench.fly("step_flip", keys, seed, step="takeoff")
        pitch = sum(step.body_rotation_deg[1] for step in summarize(bench.log).steps)
        count += outcome == "completed" and abs(pitch + 360.0) < 30.0
    return f"{count} of {bench.seeds}"


def missions(bench, name, keys):
    cells = [bench.cell(mission, keys) for mission in MISSIONS]
    row(name, *cells, turns(bench, keys), bench.cell("flip", keys | SHAKEN))


def unknown(bench, name, keys):
    """`flip` once for each of `UNKNOWN`."""
    flights = [bench.fly("flip", keys | each, seed) for seed, each in enumerate(UNKNOWN.values())]
    row(name, *(f"{error:.2f}" if error < math.inf else outcome for outcome, error in flights))


def fast(bench, name, keys):
    """A circle and a figure of eight at 15 m/s, once each, after `identify` on the eight."""
    laps = {step: fast_laps(step, radius) for step, radius in FAST}
    try:
        keys = bench.identified(keys | FIELD, laps["figure_eight"], "figure_eight")
        row(name, *(f"{bench.fly(each, keys, 0, step)[1]:.2f}" for step, each in laps.items()))
    except flightstack.RefusedError as error:
        row(name, f"refused: {error}")


TABLES = {each.__name__: each for each in (missions, unknown, fast)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--quick", action="store_true", help="no flight, to test this script")
    arguments = parser.parse_args()
    logging.getLogger("flightstack").setLevel(logging.ERROR)
    if arguments.quick:  # tests/control/test_other_physics.py flies
        row(*(flightstack.load_rig(None, keys_of(name, FLAWS)).airframe.name for name in VEHICLES))
        return
    with tempfile.TemporaryDirectory() as folder, rotorpy_physics(FLAWS):
        for table in arguments.tables:
            for name in VEHICLES:
                TABLES[table](Bench(Path(folder), arguments.seeds), name, keys_of(name, FLAWS))
            print()


if __name__ == "__main__":
    main()
