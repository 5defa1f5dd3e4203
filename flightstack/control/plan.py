"""A short stretch of intended motion, from the MPC or straight from the reference."""

from dataclasses import dataclass

import numpy as np

from flightstack.arrays import Array
from flightstack.config.control import CONTROL_PERIOD
from flightstack.lie import so3
from flightstack.reference.samples import Samples


@dataclass(frozen=True, slots=True)
class Plan:
    """One row a node."""

    times: Array  # s, on the vehicle's clock
    position: Array  # m, world
    velocity: Array  # m/s, world
    rotation: Array  # body to world
    body_rates: Array  # rad/s, body
    thrust: Array  # N, of a vehicle that is just as its airframe file says
    unplanned_acceleration: Array  # m/s², world: a known disturbance that the plan leaves out

    @staticmethod
    def of_reference(time: float, reference: Samples, disturbance: Array) -> "Plan":
        return Plan(
            time + CONTROL_PERIOD * np.arange(len(reference)),
            reference.position,
            reference.velocity,
            reference.rotation,
            reference.body_rates,
            reference.motor_forces.sum(axis=1),
            disturbance,
        )

    def state_at(self, time: float) -> tuple[Array, Array, Array]:
        """Position, velocity and rotation; those of the first or last node beyond the ends."""
        if time <= self.times[0]:
            return self.position[0], self.velocity[0], self.rotation[0]
        place = float(np.interp(time, self.times, np.arange(len(self.times))))
        node = min(int(place), len(self.times) - 2)
        share, (before, after) = place - node, self.rotation[node : node + 2]
        weights = np.array([1.0 - share, share])
        return (
            weights @ self.position[node : node + 2],
            weights @ self.velocity[node : node + 2],
            before @ so3.exp(share * so3.log(before.T @ after)),
        )
