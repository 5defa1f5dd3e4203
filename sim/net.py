"""A net that has caught the vehicle: a spring and a damper on its position and its attitude."""

import numpy as np

from flightstack.arrays import Array, Three
from flightstack.lie import so3

from .body import Body

# Assumed. The vehicle sags by 7 cm, and full torque twists a small one by some 20°.
_SWING, _TWIST = 12.0, 50.0  # rad/s, the natural frequencies
_DAMPING_RATIO = 0.5


class Net:
    def __init__(self, body: Body, rotation: Array | None = None) -> None:
        """Hold the body where it is, at `rotation` or as it is."""
        self._body = body
        self._position = np.array(body.position)
        self._rotation = body.rotation if rotation is None else rotation

    def wrench(self) -> tuple[Three, Three]:
        """The force and the torque, in body axes."""
        body = self._body
        pull = _restoring(_SWING, body.position - self._position, body.velocity)
        twist = _restoring(_TWIST, so3.log(self._rotation.T @ body.rotation), body.rates)
        x, y, z = (twist * body.inertia).tolist()
        return body.to_body(*(body.mass * pull).tolist()), (x, y, z)


def _restoring(frequency: float, offset: Array, velocity: Three) -> Array:
    return -frequency * (frequency * offset + 2.0 * _DAMPING_RATIO * np.array(velocity))
