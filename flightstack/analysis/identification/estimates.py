"""From the joint fit to one estimate for each parameter, and whether it is worth using."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from flightstack.analysis.identification.fitting import Posterior, Unknown
from flightstack.analysis.identification.models import RATE_AXES
from flightstack.analysis.identification.unknowns import Parameter

CONTRADICTION = 5.0  # deviations

_SIGNIFICANT = 3.0
# The fit weighs by the noise that it has itself left, and takes jittered commands for exact. In
# simulation its errors are up to so many times its own deviations.
_OPTIMISM = 1.3
_RATIO_FLOOR = 0.035  # share: the deviation from what the model leaves out
_LAG_SHARE = 0.2 / 3  # of a long lag, which is its tolerance
_RATIO_TOLERANCES = {"integral": 0.5, "derivative": 0.004}  # 1/s and s
# Forces that can stand in for one another, in the order in which they are given up.
_FORCES = (
    *("frame_drag_x", "frame_drag_y", "frame_drag_z", "translational_lift"),
    *("drag_x", "drag_y", "drag_z"),
)


@dataclass(frozen=True)
class Estimate:
    value: float
    deviation: float  # one standard deviation
    before: float  # what the flight was flown with
    determined: bool  # if not, the flight cannot tell, and `value` means little

    @property
    def best(self) -> float:
        return self.value if self.determined else self.before


def estimates_of(
    tied: Posterior,
    free: Posterior,
    parameters: Mapping[str, Parameter],
    ratios: Mapping[str, Unknown],
) -> tuple[dict[str, Estimate], set[str]]:
    """The estimates, and the names of those that were held at their old values.

    `tied` has the file's ratios of the rate gains, which the pre-flight check has read off the
    autopilot. It counts unless `free`, in which they are fitted, clearly contradicts them.
    A parameter's value suits those held. Its deviation allows for their being wrong.
    """
    wrong = any(_differs(free, name, each.start, CONTRADICTION) for name, each in ratios.items())
    honest = free if wrong else tied
    held, used = _hold(honest, parameters)
    estimates = {}
    for name, each in parameters.items():
        value = honest[name] if name in held else used[name]
        scatter = _OPTIMISM * honest.deviation(name)
        deviation = math.hypot(scatter, value - honest[name], each.floor * value)
        doubt = honest.deviation(name) if name in held else used.deviation(name)
        tolerance = max(each.tolerance, _LAG_SHARE * value * (name == "motor_lag"))
        determined = doubt <= tolerance and not (name in held and name in _FORCES)
        value = min(max(value, 0.0 if "drag" in name else each.low), each.high)
        estimates[name] = Estimate(value, deviation, each.start, determined)
    # Only quick changes tell a lag from a delay, and then they tell both.
    timing = [estimates[name] for name in ("motor_lag", "command_delay")]
    apart = all(each.determined for each in timing)
    estimates["motor_lag"], estimates["command_delay"] = (
        replace(each, determined=apart) for each in timing
    )
    for axis in RATE_AXES:
        name = f"rate_gain_{axis}"
        gain = estimates[name] = estimates.pop(name)  # so that it is listed beside the other two
        for term in _RATIO_TOLERANCES:
            before = gain.before * ratios[f"{term}_ratio_{axis}"].start
            estimates[f"rate_{term}_gain_{axis}"] = _other_gain(free, term, axis, gain, before)
    return estimates, held


def _differs(posterior: Posterior, name: str, value: float, deviations: float) -> bool:
    return abs(posterior[name] - value) > deviations * posterior.deviation(name)


def _hold(posterior: Posterior, parameters: Mapping[str, Parameter]) -> tuple[set[str], Posterior]:
    """Give up, one by one, what the flight cannot tell from the rest."""
    held = set()
    # Full force is far beyond the throttles flown, so noise in the curvature would move it much.
    flown = parameters["thrust_curvature"]
    if posterior.deviation("thrust_curvature") > flown.tolerance or not _differs(
        posterior, "thrust_curvature", flown.start, _SIGNIFICANT
    ):
        held.add("thrust_curvature")
        posterior = posterior.given("thrust_curvature", flown.start)
    for name in _FORCES:
        if posterior.deviation(name) > parameters[name].tolerance:
            held.add(name)
            posterior = posterior.given(name, parameters[name].start)
    return held, posterior


def _other_gain(free: Posterior, term: str, axis: str, gain: Estimate, before: float) -> Estimate:
    """The integral or the derivative gain: the product of the first gain and a ratio."""
    first, ratio = f"rate_gain_{axis}", f"{term}_ratio_{axis}"
    value = max(free[first] * free[ratio], 0.0)
    deviation = free.deviation_of({first: free[ratio], ratio: free[first]})
    return Estimate(
        value,
        math.hypot(_OPTIMISM * deviation, _RATIO_FLOOR * value),
        before,
        gain.determined and free.deviation(ratio) <= _RATIO_TOLERANCES[term],
    )
