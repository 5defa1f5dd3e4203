"""Judges from the truth whether the vehicle has crashed, and logs each touchdown."""

import math

from flightstack.arrays import Three
from flightstack.log.recorder import Recorder

from .body import Body

IMPACT_SPEED_MAX = 2.0  # m/s
GROUND_TILT_MAX = math.radians(60.0)


class CrashDetector:
    def __init__(self, body: Body, recorder: Recorder) -> None:
        self.crash: str | None = None  # the first reason
        self._body, self._recorder = body, recorder

    def touch_down(self, now: float, velocity: Three) -> None:
        """The body has just met the floor or a stand, with this velocity."""
        speed, tilt = math.hypot(*velocity), self._body.tilt
        detail = f"at {speed:.2f} m/s, tilted {math.degrees(tilt):.0f}°"
        self._recorder.record(
            "/event",
            now,
            kind="touchdown",
            name="touchdown",
            detail=detail,
            speed=speed,
            vertical_speed=-velocity[2],
            tilt=tilt,
        )
        if speed > IMPACT_SPEED_MAX or tilt > GROUND_TILT_MAX:
            self._declare(now, f"hit the ground {detail}")

    def inspect(self, now: float) -> None:
        body = self._body
        if body.on_ground and body.tilt > GROUND_TILT_MAX:
            self._declare(now, "tipped over on the ground")

    def hit(self, now: float, what: str, velocity: Three) -> None:
        """The body touches what it must not."""
        self._declare(now, f"hit {what} at {math.hypot(*velocity):.2f} m/s")

    def _declare(self, now: float, reason: str) -> None:
        if self.crash is None:
            self.crash = reason
            self._recorder.record("/event", now, kind="crash", name="crash", detail=reason)
