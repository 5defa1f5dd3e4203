"""Lets the checks that a rig names fail."""

from collections.abc import Sequence
from dataclasses import replace

from flightstack.config.preflight import PreflightSettings
from flightstack.config.schema import suggest
from flightstack.vehicle import Check

_NEVER_WAIVED = "disarmed"  # an armed vehicle is someone else's
_NOT_ALWAYS_LISTED = ("mocap axes", "mocap latency", "px4 position", "px4 ready")


def apply_waivers(checks: Sequence[Check], settings: PreflightSettings) -> list[Check]:
    return [
        replace(check, passed=True, waived=True)
        if not check.passed and check.name != _NEVER_WAIVED and settings.waives(check.name)
        else check
        for check in checks
    ]


def idle_waivers(checks: Sequence[Check], settings: PreflightSettings) -> list[Check]:
    """A warning for each waiver that names no check. A PX4 parameter is listed only if wrong."""
    known = {check.name.casefold() for check in checks}.union(_NOT_ALWAYS_LISTED) - {_NEVER_WAIVED}
    return [
        Check(
            "waiver",
            True,
            f"'{name}' is no check that can be waived",
            f"correct preflight.waive; {suggest(name, known)}",
            warning=True,
        )
        for name in settings.waive
        if name.strip().casefold() not in known and not (name.isupper() and "_" in name)
    ]
