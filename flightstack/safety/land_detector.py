"""The one place that knows the ground: on it or airborne, touched down, crashed or stuck.

Signs of contact only raise a suspicion, which a probe then tests. The motors are stopped without
one only at the floor (after a fall, overturned or spinning), or overturned after an impact.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.estimation import Estimate
from flightstack.safety.probe import DURATION_MAX, Finding, Probe
from flightstack.safety.timer import Timer
from flightstack.safety.vibration import noise_density

_LIFTED = 0.03  # m above the resting height
_NEAR_GROUND = 0.12  # m above it, within which the floor and its air cushion act
_AT_REST = 0.12  # m/s, up or down
_HELD_SPEED = 1.5  # m/s; a net lets it swing

_AVERAGING_TIME = 0.1  # s
_IMU_GAP = 0.05  # s
_SUPPORT = 0.15 * GRAVITY  # unexplained upward force that suggests the floor to a landing vehicle
_RESTRAINT = 0.45 * GRAVITY  # unexplained force along the thrust, more than a wind gives
_ACCELERATING = 0.4 * GRAVITY
_UNANSWERED_RATE = 0.6  # rad/s
_PUSH_TIME = 0.4  # s; a force that holds it down for longer is a net's
_SUSPICION_TIME = 0.2  # s, where no ground is expected
_CHECK = GRAVITY  # unexplained force across the thrust, as when a net stops the vehicle
_ALERT_TIME, _ALERT_PACE = 1.5, 3.0  # s after that, for which a suspicion grows so much faster
_PROOF_NEAR_GROUND, _PROOF_ELSEWHERE = 1.6, 2.8  # m/s, of the fall that did not happen
_TOLERANCE, _BOUNCE = 0.12, 0.55  # m/s that it may fall: without, and with, a sign of contact
_OVERDUE_DEPTH = 0.35  # m below the reckoned ground, where it is felt for without any sign
_BURIED, _STILL_RATE = 1.5, 0.5  # m below it, and rad/s
_STUCK_TIME = 0.7  # s of probing, by which even slow motors have followed
_BLIND_DOUBT = 1.2  # m above the reckoned ground, below which any sign is probed at once
_RECOIL = 2.0  # m/s, likewise, of a vehicle that a net holds down
_ROOM_TO_FALL = 0.8  # m, that a vehicle needs to recover from the larger
_UPDRAUGHT_TIME = 3.0  # s for which one is remembered
_PAUSE = 0.4  # s between a probe that found it free and the next

_HARD_LANDING = 1.8  # m/s
_IMPACT_MEMORY = 0.3  # s
# With a dead motor it can skitter along the floor like a top, neither at rest nor overturned.
_WILD_RATE, _WILD_FORCE, _WILD_TIME = 6.0, 0.7 * GRAVITY, 0.55  # rad/s, m/s² missing, s to fall
_LEVEL = math.cos(math.radians(15.0))
_UPRIGHT = math.cos(math.radians(25.0))
_OVERTURNED = math.cos(math.radians(70.0))


class Phase(Enum):
    """What the vehicle is meant to do."""

    MISSION = auto()
    STOPPING = auto()  # the mission is given up
    LANDING = auto()


@dataclass(frozen=True, slots=True)
class Ground:
    """Where the vehicle is against the ground."""

    height: float  # m above where it rests; reckoned while `blind`
    on_ground: bool  # if not, it is airborne
    resting: bool  # on the ground, and neither rising nor sinking
    in_free_air: bool  # neither the floor nor its air cushion acts on it
    phase: Phase
    blind: bool

    @property
    def landing(self) -> bool:
        return self.phase is Phase.LANDING


@dataclass(frozen=True, slots=True)
class Feel:
    """What the IMU has felt since the last tick, and what it should have. Body axes."""

    force: Array  # m/s², the mean specific force
    expected_force: Array  # m/s², of thrust and drag
    wanted_rates: Array  # rad/s
    sent_rates: Array  # rad/s: the same, and what cancels a learnt torque
    straining: bool = False  # by now it should have left the ground
    impact: bool = False


@dataclass(frozen=True, slots=True)
class Contact:
    touched_down: bool = False
    crash: str | None = None
    stuck: str | None = None  # it cannot lift off, and is not damaged
    struck: str | None = None  # it has hit something, and may still fly
    unseen: str | None = None  # it flies, while mocap has it on the ground


class LandDetector:
    """Owns whether the vehicle has lifted off, the averaged signs of contact, and the probe."""

    def __init__(self, airframe: Airframe, floor: float) -> None:
        self.lifted_off = False
        self.probe: Probe | None = None
        self._floor, self._radius = floor, airframe.radius
        self._time = self._struck_at = self._checked_at = -math.inf
        self._next_probe, self._pause = -math.inf, _PAUSE
        self._attitude_lost = False
        self._support = self._noise = 0.0  # m/s²: along body z, and the deviation of such averages
        self._sideways = np.zeros(2)  # m/s², the same along body x and y
        self._acceleration = np.zeros(3)  # m/s², world
        self._spin = 0.0  # rad/s, about any axis
        self._lowest = math.inf  # m, of its heights since it went wild
        self._rates, self._wanted, self._sent = np.zeros((3, 2))  # rad/s, of roll and pitch
        self._sink = 0.0  # m/s, the recent peak of the speed downwards
        self._updraught = 0.0  # m/s² of that support, which a probe has found in free flight
        self._suspicion = 0.0  # s
        self._overturned, self._pulled_down, self._wild = Timer(), Timer(), Timer()

    def locate(self, estimate: Estimate, ground: float, phase: Phase, *, blind: bool) -> Ground:
        """`ground` is the world z at which the vehicle rests."""
        z = float(estimate.position[2])
        height, landing = z - ground, phase is Phase.LANDING
        self.lifted_off = self.lifted_off or height > _LIFTED
        on_ground = not blind and height < _LIFTED and (landing or not self.lifted_off)
        resting = on_ground and abs(estimate.velocity[2]) < _AT_REST
        # A vehicle that started on a stand may fly below it.
        clear = height > _NEAR_GROUND or (
            self.lifted_off and not landing and z > self._floor + self._radius + _NEAR_GROUND
        )
        touching = self.probe is not None or (landing and (blind or self._is_supported()))
        return Ground(height, on_ground, resting, clear and not touching, phase, blind)

    def update(self, estimate: Estimate, ground: Ground, feel: Feel) -> Contact:
        time, step = estimate.time, estimate.time - self._time
        if step <= 0.0:
            return Contact()
        self._time = time
        if step > _IMU_GAP:
            self.probe = None
            return Contact()
        self._average(step, estimate, feel)
        if feel.impact:
            self._struck_at, self._attitude_lost = time, True
        elif not ground.blind and time > self._struck_at + _IMPACT_MEMORY:
            self._attitude_lost = False
        if crash := self._plain_crash(estimate, ground):
            return Contact(crash=crash)
        if self.probe is None:
            self.probe = self._start_probe(step, estimate, ground, feel)
        elif self._is_carried(self.probe, step, estimate, ground, feel):
            return self._explain(estimate, ground)
        elif self.probe is None and not self.lifted_off and ground.phase is Phase.MISSION:
            return Contact(unseen="it flies, but mocap sees no climb. Check mocap.body and up_axis")
        aloft = ground.height > _NEAR_GROUND and not ground.landing
        return Contact(struck="it has struck something" if feel.impact and aloft else None)

    def abandon_probe(self) -> None:
        """Without the IMU a probe cannot end."""
        self.probe = None

    def _average(self, step: float, estimate: Estimate, feel: Feel) -> None:
        share = -math.expm1(-step / _AVERAGING_TIME)
        self._support += share * (float(feel.force[2] - feel.expected_force[2]) - self._support)
        self._sideways += share * (feel.force[:2] - feel.expected_force[:2] - self._sideways)
        self._spin += share * (math.hypot(*estimate.body_rates.tolist()) - self._spin)
        self._updraught *= math.exp(-step / _UPDRAUGHT_TIME)
        self._sink = max(self._sink - step * GRAVITY, -float(estimate.velocity[2]))
        acceleration = estimate.rotation @ feel.force - (0.0, 0.0, GRAVITY)
        self._acceleration += share * (acceleration - self._acceleration)
        self._rates += 0.5 * share * (estimate.body_rates[:2] - self._rates)
        self._wanted += 0.5 * share * (feel.wanted_rates[:2] - self._wanted)
        self._sent += 0.5 * share * (feel.sent_rates[:2] - self._sent)
        variance = noise_density(estimate.accelerometer_vibration) / step
        self._noise = math.sqrt((1.0 - share) ** 2 * self._noise**2 + share**2 * variance)

    def _plain_crash(self, estimate: Estimate, ground: Ground) -> str | None:
        overturned = estimate.rotation[2, 2] < _OVERTURNED
        if overturned and estimate.time - self._struck_at < _IMPACT_MEMORY:
            return "crash: it struck something and overturned"
        # Nearer than its radius, a vehicle on its side is touching.
        at_floor = not ground.blind and estimate.position[2] < self._floor + self._radius
        stopped = estimate.velocity[2] > -0.25 * self._sink
        lowered = self._radius * math.hypot(*estimate.rotation[2, :2])  # its rim, by the tilt
        touching = at_floor and ground.height < 2.0 * _LIFTED + lowered
        if touching and self._sink > _HARD_LANDING and stopped:
            return "crash: it hit the floor"
        if self._overturned.update(estimate.time, overturned and at_floor) >= 0.05:
            return "crash: on its side or back at the floor"
        # Once it is wild the reckoned height drifts, so the lowest of that stretch counts.
        rate_min = _WILD_RATE if self._support > -3.0 * _WILD_FORCE else 0.5 * _WILD_RATE
        wild = self._spin > rate_min and self._support < -_WILD_FORCE
        self._lowest = min(self._lowest, ground.height) if wild and ground.blind else ground.height
        if self._wild.update(estimate.time, wild and self._lowest < _BLIND_DOUBT) >= _WILD_TIME:
            return "crash: it spins out of control at the floor"
        return None

    def _start_probe(
        self, step: float, estimate: Estimate, ground: Ground, feel: Feel
    ) -> Probe | None:
        time, down = estimate.time, self._seems_down(estimate, ground)
        # In a net it bounces as the controller fights, and springs back when the thrust falls.
        pulled = self._support < -GRAVITY and math.hypot(*estimate.velocity) < _HELD_SPEED
        if self._pulled_down.update(time, pulled) > _PUSH_TIME:
            self._pulled_down = Timer()
            return Probe(proof=_PROOF_ELSEWHERE, tolerance=_RECOIL, steering=False)
        held = self._seems_held(estimate, ground, feel)
        # Noise and swinging interrupt a suspicion, so it fades and does not end.
        if math.hypot(*self._sideways.tolist()) > _CHECK + 3.0 * self._noise:
            self._checked_at = time
        alert = time < self._checked_at + _ALERT_TIME
        pace = _ALERT_PACE if alert else 1.0
        suspicion = self._suspicion + (pace * step if down or held else -0.5 * step / pace)
        self._suspicion = min(max(suspicion, 0.0), _SUSPICION_TIME)
        if self._suspicion == 0.0 and time > self._next_probe:
            self._pause = _PAUSE
        near = ground.height < _NEAR_GROUND + self._radius
        expected = down and near
        likely = down and ground.blind and ground.height < _BLIND_DOUBT
        if self._suspicion < _SUSPICION_TIME and not (expected or likely):
            return None
        if time < self._next_probe and not (
            expected and (self._is_supported() or not ground.blind)
        ):
            return None
        roomy = not _NEAR_GROUND < ground.height < _ROOM_TO_FALL
        bouncy = (down and self._is_supported()) or self._support < -_RESTRAINT
        if self._support < -2.0 * GRAVITY:
            return Probe(proof=_PROOF_ELSEWHERE, tolerance=_RECOIL, steering=False)
        return Probe(
            proof=_PROOF_NEAR_GROUND if expected or not self.lifted_off else _PROOF_ELSEWHERE,
            tolerance=_BOUNCE if bouncy or (held and roomy) else _TOLERANCE,
            steering=self.lifted_off and not (expected or alert),
        )

    def _seems_down(self, estimate: Estimate, ground: Ground) -> bool:
        """Whether a vehicle that is on its way down may have arrived."""
        if ground.phase is Phase.MISSION:
            return False
        if ground.blind:
            return self._is_supported() or (ground.landing and ground.height < -_OVERDUE_DEPTH)
        at_rest = abs(estimate.velocity[2]) < _AT_REST
        # At rest, a vehicle that is descending needs less of a sign.
        supported = self._is_supported() or (
            ground.landing and self._support > self._updraught + _SUPPORT
        )
        return at_rest and (ground.on_ground or supported)

    def _seems_held(self, estimate: Estimate, ground: Ground, feel: Feel) -> bool:
        """Whether it neither accelerates nor answers its commands."""
        if not self.lifted_off:
            return feel.straining
        if not ground.blind and math.hypot(*estimate.velocity) > _HELD_SPEED:
            return False
        oriented = not (ground.blind and self._attitude_lost)
        if oriented and math.hypot(*self._acceleration) > _ACCELERATING + 3.0 * self._noise:
            return False
        # A controller that learns takes a net for a steady wind and a steady torque.
        unanswered = _UNANSWERED_RATE + 3.0 * math.hypot(*self._rates)
        leaning = estimate.rotation[2, 2] < _LEVEL
        return bool(
            estimate.rotation[2, 2] < _OVERTURNED
            or abs(self._support - self._updraught) > _RESTRAINT + 1.5 * self._noise
            or math.hypot(*self._wanted) > unanswered
            or (leaning and math.hypot(*self._sent) > unanswered)
        )

    def _is_supported(self) -> bool:
        return self._support > self._updraught + _SUPPORT + 2.5 * self._noise

    def _is_carried(
        self, probe: Probe, step: float, estimate: Estimate, ground: Ground, feel: Feel
    ) -> bool:
        rotation = None if ground.blind and self._attitude_lost else estimate.rotation
        vibration = estimate.accelerometer_vibration
        finding = probe.update(step, feel.force, feel.expected_force, rotation, vibration)
        if self._outlasts_probe(probe.elapsed, estimate, ground):
            return True
        if finding is Finding.FREE:
            self.probe, self._next_probe = None, estimate.time + self._pause
            self._updraught = min(max(self._support, 0.0), _RESTRAINT)
            # A wind that lasts must not have the mission probe again and again.
            self._pause = 2.0 * self._pause if ground.phase is Phase.MISSION else _PAUSE
        return finding is Finding.CARRIED

    def _outlasts_probe(self, elapsed: float, estimate: Estimate, ground: Ground) -> bool:
        """Whether it stays still as no free vehicle could: leaning, or far below the ground.

        A rate loop that a crash has wound up holds the thrust too high for the probe's own proof.
        """
        if self._spin > _STILL_RATE or math.hypot(*self._acceleration) > _ACCELERATING:
            return False
        if ground.blind:
            return elapsed > DURATION_MAX and ground.landing and ground.height < -_BURIED
        at_rest = math.hypot(*estimate.velocity) < _AT_REST
        return elapsed > _STUCK_TIME and at_rest and bool(estimate.rotation[2, 2] < _LEVEL)

    def _explain(self, estimate: Estimate, ground: Ground) -> Contact:
        """What it means that something carries the vehicle."""
        uprightness = float(estimate.rotation[2, 2])
        if ground.phase is Phase.MISSION and not self.lifted_off:
            return Contact(stuck="stuck on the ground: it does not lift off")
        if ground.phase is not Phase.MISSION and uprightness > _UPRIGHT:
            return Contact(touched_down=True)
        tilt = math.degrees(math.acos(min(max(uprightness, -1.0), 1.0)))
        return Contact(crash=f"crash: something holds it, tilted by {tilt:.0f}°")
