"""The airframe that was flown, with the fitted values in it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flightstack.analysis.identification.estimates import Estimate
from flightstack.analysis.identification.models import RATE_AXES, curve_share
from flightstack.analysis.identification.recording import Recording, autopilot_gains
from flightstack.config.airframe import Airframe
from flightstack.config.schema import validate


def fitted_airframe(
    data: Recording, estimates: Mapping[str, Estimate], curvature: float, heavier: float, log: Path
) -> Airframe:
    """It asks for the very gains that the autopilot was flown with."""
    old, best = data.airframe, {name: each.best for name, each in estimates.items()}

    def found(stated: Any, *names: str) -> Any:
        """A key stays as it was, silent too, unless the flight tells some of it."""
        if not any(estimates[name].determined for name in names):
            return stated
        return [best[name] for name in names] if len(names) > 1 else best[names[0]]

    # The gain holds at the usual throttle; the curvature carries it on to full force.
    was, now = (
        curve_share(data.usual_throttle, each) for each in (old.thrust_curve.curvature, curvature)
    )
    air = old.aerodynamics
    fitted: dict[str, Any] = old.model_dump() | {
        "mass": old.mass * heavier,
        "motor_force_max": old.motor_force_max * best["thrust_gain"] * was / now,
        "motor_lag": best["motor_lag"],
        "yaw_lead": found(old.yaw_lead, "yaw_lead"),
        "drag": [best[f"drag_{axis}"] for axis in "xyz"],
        "aerodynamics": {
            "frame_drag": found(air.frame_drag, *(f"frame_drag_{axis}" for axis in "xyz")),
            "translational_lift": found(air.translational_lift, "translational_lift"),
            "flapping": found(air.flapping, "flapping_roll", "flapping_pitch"),
        },
    }
    fitted["thrust_curve"]["curvature"] = curvature
    quicker = [
        best[f"rate_gain_{axis}"] / estimates[f"rate_gain_{axis}"].before for axis in RATE_AXES
    ]
    for term in ("gain", "integral_gain", "derivative_gain"):
        flown = fitted["rate_loop"][term]
        fitted["rate_loop"][term] = [a * b for a, b in zip(flown, quicker, strict=True)]
    new = validate(Airframe, fitted, log, "the fitted airframe")
    # The autopilot's own gains have not changed, so a slower answer means more inertia.
    roll, pitch, yaw = (autopilot_gains(old) / autopilot_gains(new)).tolist()
    x, y, z = roll * old.inertia[0], pitch * old.inertia[1], old.inertia[2]
    # Yaw shows only torque per inertia, so the body keeps its flatness and the lever gives way.
    spread = max((x + y) / sum(old.inertia[:2]), abs(x - y) / z)
    fitted |= {"inertia": [x, y, spread * z], "yaw_lever": old.yaw_lever * spread / yaw}
    return validate(Airframe, fitted, log, "the fitted airframe")
