"""Changes that might let a refused step be flown, the smallest of each kind first."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from flightstack.config.airframe import Airframe
from flightstack.planning import steps
from flightstack.planning.sketcher import MovingStep


class Change(NamedTuple):
    words: str
    step: MovingStep
    airframe: Airframe


def changes(step: MovingStep, airframe: Airframe) -> Iterator[Change]:
    def with_key(key: str, value: float) -> Change:
        rounded = value if isinstance(value, int) else float(f"{value:.2g}")
        return Change(f"{key} = {rounded:g}", step.model_copy(update={key: rounded}), airframe)

    match step:
        case steps.Circle() | steps.FigureEight() | steps.Goto() | steps.Waypoints():
            yield from (with_key("speed", step.speed * 0.88**power) for power in range(1, 25))
            if isinstance(step, steps.Circle | steps.FigureEight):
                yield from (with_key("radius", step.radius * 0.88**power) for power in range(1, 12))
        case steps.Turn(rate=float(rate)):
            yield from (with_key("rate", rate * 0.8**power) for power in range(1, 12))
        case steps.Flip():
            if step.rate is not None:
                yield Change("rate left out", step.model_copy(update={"rate": None}), airframe)
            yield from (with_key("turns", turns) for turns in (3, 2, 1) if turns < step.turns)
        case steps.PowerLoop() | steps.BarrelRoll():
            radii = (step.radius * factor for factor in (0.75, 0.5, 1.5, 0.25))
            yield from (with_key("radius", radius) for radius in radii if radius >= 0.1)
        case steps.FollowTrajectory():
            yield from (with_key("slow", step.slow * factor) for factor in (1.2, 1.5, 2, 3, 5, 10))
        case steps.Keyframes():
            for factor in (1.25, 1.5, 0.8, 2.0, 3.0, 5.0, 10.0):
                frames = [
                    each.model_copy(update={"time": each.time * factor}) for each in step.frames
                ]
                if factor > 1.0 or min(_intervals(frames)) >= 0.02:
                    slower = step.model_copy(update={"frames": tuple(frames)})
                    yield Change(f"every frame's time multiplied by {factor:g}", slower, airframe)


def smoother(step: MovingStep, airframe: Airframe) -> Iterator[Change]:
    """A recorded path may ask too much only because it is noisy."""
    if isinstance(step, steps.FollowTrajectory):
        for seconds in (0.15, 0.25, 0.4):
            if seconds > step.smoothing:
                changed = step.model_copy(update={"smoothing": seconds})
                yield Change(f"smoothing = {seconds:g}", changed, airframe)


def stronger(step: MovingStep, airframe: Airframe) -> Iterator[Change]:
    """The same step on the same vehicle, with more thrust for the plan."""
    planner, force = airframe.planner, airframe.motor_force_max
    if planner.motor_share_max < 0.9:
        limits = planner.model_copy(update={"motor_share_max": 0.9})
        yield Change(
            "planner.motor_share_max = 0.9", step, airframe.model_copy(update={"planner": limits})
        )
    for factor in (1.3, 1.6, 2.0):
        limits = planner.model_copy(update={"motor_share_min": planner.motor_share_min / factor})
        update = {"motor_force_max": force * factor, "planner": limits}
        words = f"motors of {force * factor:.3g} N, {factor:g} times as strong"
        yield Change(words, step, airframe.model_copy(update=update))


def _intervals(frames: list[steps.Keyframe]) -> list[float]:
    times = [0.0, *(each.time for each in frames)]
    return [later - earlier for earlier, later in pairwise(times)]
