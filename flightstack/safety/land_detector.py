"""The one place that knows the ground: on it or airborne, touched down, crashed or stuck."""

import math
from dataclasses import dataclass

from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.estimation import Estimate
from flightstack.safety.timer import Timer

NEAR_GROUND = 0.12  # m above the resting height

_ON_THE_GROUND = 0.02  # m above the resting height
_TOUCHING_SUPPORT = 1.0  # m/s², beyond which a landing vehicle may have met something
_SUPPORT = 0.2 * GRAVITY  # unexplained upward acceleration that suggests the floor
_CONFIRMED_SUPPORT = 0.3 * GRAVITY
_PROBE_TIME = 0.2  # s at reduced thrust; in the air that costs about 1 m/s
_HIGH_PROBE_WAIT = 0.7  # s of support, before the floor is suspected where mocap sees none
_IMPACT = 8.0 * GRAVITY
_TIPPED = math.cos(math.radians(70.0))


@dataclass(frozen=True, slots=True)
class Ground:
    """Where the vehicle is against the ground."""

    height: float  # m above where it rests; means nothing while `blind`
    on_ground: bool  # if not, it is airborne
    resting: bool  # on the ground, and neither rising nor sinking
    in_free_air: bool  # neither the floor nor its air cushion acts on it
    landing: bool  # it is expected to meet the ground
    blind: bool


@dataclass(frozen=True, slots=True)
class Contact:
    probing: bool = False  # it may be on the floor: lower the thrust, and see whether it falls
    touched_down: bool = False
    crash: str | None = None
    stuck: str | None = None  # it cannot lift off, and is not damaged


class LandDetector:
    def __init__(self, airframe: Airframe, floor: float) -> None:
        self._weight, self._low = airframe.weight, floor + 1.2 * airframe.radius
        self._thrust_max = airframe.thrust_max
        self._supported, self._lying, self._pinned = Timer(), Timer(), Timer()
        self._probe_start: float | None = None

    def locate(
        self, estimate: Estimate, ground: float, *, support: float, landing: bool, blind: bool
    ) -> Ground:
        """`ground` is the world z at which the vehicle rests."""
        height = float(estimate.position[2]) - ground
        on_ground = height < _ON_THE_GROUND and not blind
        resting = on_ground and abs(estimate.velocity[2]) < 0.1
        touching = landing and (blind or support > _TOUCHING_SUPPORT)
        in_free_air = height > NEAR_GROUND and not touching
        return Ground(height, on_ground, resting, in_free_air, landing, blind)

    def update(
        self, estimate: Estimate, ground: Ground, *, support: float, shock: float, thrust: float
    ) -> Contact:
        """`support` is the filtered, and `shock` the largest, specific force beyond thrust."""
        height, landing, blind = ground.height, ground.landing, ground.blind
        if crash := self._crash(estimate, ground, shock):
            return Contact(crash=crash)
        if self._is_stuck(estimate, ground, thrust):
            return Contact(stuck="stuck on the ground: it does not lift off")
        time = estimate.time
        supported = self._supported.update(time, landing and support > _SUPPORT)
        if self._probe_start is None:
            at_rest = abs(estimate.velocity[2]) < 0.15
            expected = blind or height < NEAR_GROUND
            if supported >= 0.0 if expected else at_rest and supported >= _HIGH_PROBE_WAIT:
                self._probe_start = time
            return Contact(probing=self._probe_start is not None)
        # Whatever holds the vehicle up while its thrust does not, it is not flying.
        carried = estimate.specific_force[2] > 0.7 * GRAVITY and support > _CONFIRMED_SUPPORT
        if time - self._probe_start >= _PROBE_TIME and carried:
            return Contact(touched_down=True)
        if supported < 0.0 and time - self._probe_start >= 0.5 * _PROBE_TIME:
            self._probe_start = None
        return Contact(probing=self._probe_start is not None)

    def _crash(self, estimate: Estimate, ground: Ground, shock: float) -> str | None:
        time, uprightness = estimate.time, estimate.rotation[2, 2]
        low = not ground.blind and estimate.position[2] < self._low
        if low and shock > _IMPACT and (uprightness < 0.5 or not ground.landing):
            return f"crash: an impact of {shock / GRAVITY:.0f} g at the floor"
        # Tilted this far, only a solid thing can cancel gravity.
        x, y, z = (estimate.rotation @ estimate.specific_force).tolist()
        held = math.hypot(x, y, z - GRAVITY) < 0.4 * GRAVITY
        if self._lying.update(time, uprightness < _TIPPED and (low or held)) >= 0.15:
            return "crash: lying on its side or back"
        return None

    def _is_stuck(self, estimate: Estimate, ground: Ground, thrust: float) -> bool:
        straining = thrust > min(1.8 * self._weight, 0.8 * self._thrust_max)
        still = ground.height < 0.03 and abs(estimate.velocity[2]) < 0.1
        return self._pinned.update(estimate.time, straining and still) >= 0.15
