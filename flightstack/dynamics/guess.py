"""The cold start."""

import math

import numpy as np

from flightstack.arrays import Array
from flightstack.dynamics.motion import Group
from flightstack.dynamics.records import Trajectory
from flightstack.lie import so3

_IDENTITY = np.eye(3)


@np.errstate(all="ignore")  # overflow and NaN end in a status
def interpolate(guess: Trajectory, reference: Trajectory, steps: Array, group: Group) -> None:
    """Fill in `guess` after its first node: the reference, with the start's offset from it fading
    along a geodesic. For a constant reference this is the paper's geodesic interpolation.
    """
    elapsed = steps.cumsum() - steps
    remaining = (1.0 - elapsed[1:] / elapsed[-1])[:, None]
    turn = so3.log(reference.rotation[0].T @ guess.rotation[0])
    shift = guess.position[0] - reference.position[0]
    # Rodrigues' formula; about one axis it is several times faster than `so3.exp_many`.
    angle = math.hypot(*turn.tolist())
    generator, angles = so3.hat(turn / (angle or 1.0)), (remaining * angle)[:, None]
    turns = (
        _IDENTITY + np.sin(angles) * generator + (1.0 - np.cos(angles)) * (generator @ generator)
    )
    guess.rotation[1:] = reference.rotation[1:] @ turns
    guess.position[1:] = reference.position[1:] + remaining * shift
    guess.rotation_step[1:-1] = guess.rotation[1:-1].mT @ guess.rotation[2:]
    velocity = (guess.position[2:] - guess.position[1:-1]) / steps[1:-1, None]
    if group == "SE3":
        velocity = np.vecmat(velocity, guess.rotation[1:-1])
    guess.velocity[1:-1] = velocity
    guess.rotation_step[-1], guess.velocity[-1] = (
        reference.rotation_step[-1],
        reference.velocity[-1],
    )
    guess.inputs[:] = reference.inputs
