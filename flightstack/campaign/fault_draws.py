"""The faults of `campaign --faults`: one or two a run, of any kind, at any instant."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

Fault = dict[str, Any]  # a [[sim.fault]] table

_EARLIEST = 0.3  # s after arming, when the mission starts
_LASTING = 0.5  # the chance that an outage does not end
_BOUND = 50.0  # N or m/s, the most that the simulator takes on an axis


def draw_faults(random: np.random.Generator, duration: float, weight: float) -> list[Fault]:
    """For a mission of `duration` s and a vehicle of `weight` N. Two are of different kinds."""

    def uniform(low: float, high: float) -> float:
        return round(float(random.uniform(low, high)), 3)

    def either(*choices: Any) -> Any:
        return choices[random.integers(len(choices))]

    def vector(length: float, *, level: bool = False) -> list[float]:
        direction = random.normal(size=3) * (1.0, 1.0, not level)
        scaled = direction * (min(length, _BOUND) / np.linalg.norm(direction))
        return [round(each, 3) + 0.0 for each in scaled.tolist()]

    def outage() -> Fault:
        seconds = round(math.exp(random.uniform(math.log(0.05), math.log(2.0))), 3)
        return {} if random.random() < _LASTING else {"duration": seconds}

    def angle() -> float:
        return either(-1.0, 1.0) * uniform(20.0, 180.0)

    from_the_start = {"at": 0.0}
    kinds: dict[str, Callable[[], Fault]] = {
        "mocap_dropout": outage,
        "mocap_frozen": outage,
        "mocap_flip": lambda: outage() | {"angle_deg": angle(), "axis": either(*"xyz")},
        "mocap_jump": lambda: outage() | {"offset": vector(uniform(0.1, 1.0))},
        "mocap_swap": lambda: either(outage(), from_the_start),
        "mocap_heading": lambda: from_the_start | {"angle_deg": angle()},
        "mocap_up_axis": lambda: from_the_start | {"stream": either("y", "z")},
        "imu_dropout": outage,
        "link_loss": outage,
        "solver_failure": outage,
        "solver_late": outage,
        "solver_nan": outage,
        "battery_low": dict,
        "motor_failure": lambda: {"motor": either(1, 2, 3, 4)},
        "gust": lambda: {
            "wind": vector(uniform(2.0, 8.0), level=True),
            "duration": uniform(0.3, 2),
        },
        "push": lambda: {"force": vector(weight * uniform(0.3, 2)), "duration": uniform(0.1, 0.4)},
        "net": lambda: {"tilt_deg": uniform(0.0, 180.0)},
    }
    names = list(kinds)
    chosen = [names[index] for index in random.choice(len(names), either(1, 2), replace=False)]
    faults = [
        {"kind": kind, "at": uniform(_EARLIEST, _EARLIEST + duration)} | kinds[kind]()
        for kind in chosen
    ]
    return sorted(faults, key=lambda fault: fault["at"])
