"""What the operator reads before confirming that a real vehicle may arm."""

import math
from collections.abc import Sequence

from flightstack.config.rig import Rig
from flightstack.flight import operator
from flightstack.planning.lost_link import describe_lost_link
from flightstack.planning.mission import Mission
from flightstack.planning.schedule import Schedule
from flightstack.reference.samples import Stance
from flightstack.vehicle import Check

_DEFAULT = " THIS IS THE DEFAULT: the rig gives no {}."


def briefing(
    mission: Mission, rig: Rig, schedule: Schedule, start: Stance, checks: Sequence[Check]
) -> str:
    airframe, arena = rig.airframe, rig.arena
    size = " by ".join(f"{side:g}" for side in arena.size)
    lines = [
        f"Ready to fly {mission.name}: {schedule.duration:.0f} s, from "
        f"{_place(start.position.tolist())}, heading {math.degrees(start.yaw):z.0f}°.",
        f"Airframe: {airframe.name}, {airframe.mass:g} kg."
        + _DEFAULT.format("airframe") * rig.airframe_is_default,
        f"Arena: {size} m, its floor centred on {_place(arena.floor_center)}."
        + _DEFAULT.format("arena size") * rig.arena_is_default,
        f"Waived checks: {', '.join(rig.preflight.waive) or 'none'}.",
        *(
            f"{'Waived' if check.waived else 'Warning'}: {check.name}: {check.finding}"
            for check in checks
            if check.waived or check.warning
        ),
        describe_lost_link(schedule, rig, mission.solids),
        operator.keys(),
    ]
    return "\n".join(lines)


def _place(position: Sequence[float]) -> str:
    x, y, z = position
    return f"({x:z.2f}, {y:z.2f}, {z:z.2f}) m"
