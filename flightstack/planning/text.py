"""A planned mission in words."""

from typing import TYPE_CHECKING

from flightstack.planning.battery import USABLE_SHARE

if TYPE_CHECKING:
    from flightstack.planning.preview import PlannedMission, PlannedStep

_ROWS_MAX = 60
_RACES_MAX = 5
_HEADINGS = "start s  length s  top m/s  top rad/s  motors N    height m"


def plan_text(planned: "PlannedMission", lost_link: str) -> str:
    verdict = f"can be flown, in {planned.duration:.1f} s"
    if planned.battery > USABLE_SHARE:
        verdict = (
            f"fits the airframe and the arena, but its {planned.duration:.1f} s outlast the battery"
        )
    width = max(12, *(len(step.name) for step in planned.steps))
    digits = max(2, len(str(len(planned.steps))))
    rows = [
        f"{number:<{digits}} {step.name:<{width}} {step.start:7.2f} {step.duration:9.2f} "
        f"{step.speed_max:8.1f} {step.body_rate_max:10.1f}  "
        f"{f'{step.motor_force_min:.2f}–{step.motor_force_max:.2f}':<11} "
        f"{step.lower[2]:.2f}–{step.upper[2]:.2f}"
        for number, step in enumerate(planned.steps, start=1)
    ]
    if len(rows) > _ROWS_MAX:
        rows[_ROWS_MAX - 10 : -5] = [f"... {len(rows) - _ROWS_MAX + 5} more steps ..."]
    races = [step for step in planned.steps if step.gates]
    return "\n".join(
        [
            f"{planned.name} {verdict}.\n",
            f"{'step':<{digits + width + 1}} {_HEADINGS}",
            *rows,
            *(_race_text(step) for step in races[:_RACES_MAX]),
            f"\nIt uses about {max(planned.battery, 0.01):.0%} of the battery.",
            lost_link,
        ]
    )


def _race_text(race: "PlannedStep") -> str:
    rows = (
        f"{number:<4} {gate.time:6.2f} {100.0 * gate.margin:z10.0f}"
        for number, gate in enumerate(race.gates, start=1)
    )
    return "\n".join(
        [f"\n{race.name}: a lap of {race.duration:.2f} s", "gate   at s  margin cm", *rows]
    )
