"""What the airframe file gets wrong, in the two terms that a simple controller can use."""

from dataclasses import dataclass, field

import numpy as np

from flightstack.arrays import Array


@dataclass(frozen=True, slots=True)
class Disturbance:
    thrust_scale: float = 1.0  # the acceleration that a command gives, over the file's
    # m/s², world, besides thrust, gravity and the air as the file states it
    acceleration: Array = field(default_factory=lambda: np.zeros(3))
