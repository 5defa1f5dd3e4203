"""What a PX4 log states outright, as events: modes, arming, messages and raised flags."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, pairwise
from typing import Any

import numpy as np

from flightstack.arrays import Array
from flightstack.formatting import shortened
from flightstack.log.contents import Topic, join, tabulate
from flightstack.log.px4_source import ARMED, DURATION_MAX, Source, held

Row = tuple[float, str, str, str]  # time, kind, name and detail

_COLOUR = re.compile(r"\x1b\[[0-9;]*m")  # meant for its console
_MODES = {
    0: "manual",
    1: "altitude",
    2: "position",
    3: "mission",
    4: "hold",
    5: "return",
    10: "acro",
    12: "descend",
    13: "termination",
    14: "offboard",
    15: "stabilized",
    17: "takeoff",
    18: "land",
    19: "follow target",
    20: "precision land",
    21: "orbit",
}
# The bits of vehicle_status.failure_detector_status, and their flags in the topic of that name.
_FAILURES = ("roll", "pitch", "alt", "ext", "arm_escs", "battery", "imbalanced_prop", "motor")
_RESETS = {"xy": "horizontal position", "z": "height", "vxy": "horizontal velocity"}
_RESETS |= {"vz": "vertical velocity", "heading": "heading"}
_LOSSES = (
    ("vehicle_local_position", "xy_valid", 0.0, "its horizontal position"),
    ("vehicle_local_position", "z_valid", 0.0, "its height"),
    ("vehicle_local_position", "dead_reckoning", 1.0, "all aiding of its position"),
    ("vehicle_status", "rc_signal_lost", 1.0, "the radio control's signal"),
    ("failsafe_flags", "manual_control_signal_lost", 1.0, "the radio control's signal"),
)


def px4_events(source: Source, ulog: Any) -> Topic:
    rows = list(chain(_states(source), _texts(source, ulog), _failures(source), _filter(source)))
    messages = [dict(zip(("kind", "name", "detail"), row[1:], strict=True)) for row in rows]
    return join([tabulate([row[0] for row in rows], messages)]).between(0.0, DURATION_MAX)


def _changes(topic: Topic, values: Array, before: float | None = None) -> list[tuple[float, int]]:
    """When the values change, and to what. Without `before`, the first is no change."""
    steps = np.diff(values, prepend=values[:1] if before is None else before)
    rows = np.flatnonzero((steps != 0.0) & np.isfinite(values))
    return [(float(topic.time[row]), int(values[row])) for row in rows]


def _states(source: Source) -> Iterator[Row]:
    status = source["vehicle_status"]
    for time, mode in _changes(status, status.numbers("nav_state"), -1.0):
        yield time, "step", _MODES.get(mode, f"mode {mode}"), ""
    for time, armed in _changes(status, 1.0 * (status.numbers("arming_state") == ARMED), 0.0):
        kind = "arm" if armed else "disarm"
        yield time, kind, kind, ""
    for time, active in _changes(status, status.numbers("failsafe"), 0.0):
        yield time, "failsafe", "began" if active else "ended", ""
    for name, flag, bad, what in _LOSSES:
        for time, value in _changes(source[name], source[name].numbers(flag)):
            if value == bad:
                yield time, "loss", flag, what


def _texts(source: Source, ulog: Any) -> Iterator[Row]:
    for message in ulog.logged_messages:
        time, level = source.seconds(float(message.timestamp)), message.log_level_str().lower()
        yield time, "autopilot", level, _COLOUR.sub("", message.message).strip()
    for dropout in ulog.dropouts:
        detail = f"PX4's logger dropped {dropout.duration or 'under 1'} ms"
        yield source.seconds(float(dropout.timestamp)), "log", "gap", detail
    # At its next boot, PX4 appends the dump to the log that it was writing, or wrote last.
    places = []
    for pieces in ulog.msg_info_multiple_dict.get("hardfault_plain", ()):
        dump = "".join(map(str, pieces))
        # Of pages of registers, the lines that say where and in which task.
        telling = re.findall(r"^.*(?:Type:|running task).*$", dump, re.MULTILINE) or [dump]
        places.append(shortened(" ".join(" ".join(telling).split()), 200))
    for place, count in Counter(places).items():
        detail = place + (f" ({count} times)" if count > 1 else "")
        yield source.end, "hard fault", "hard fault", detail


def _failures(source: Source) -> Iterator[Row]:
    status, detector = source["vehicle_status"], source["failure_detector_status"]
    bits = np.nan_to_num(status.numbers("failure_detector_status")).clip(0, 2**16).astype(int)
    for bit, name in enumerate(_FAILURES):
        topic, raised = status, 1.0 * (bits >> bit & 1)
        if f"fd_{name}" in detector:
            topic, raised = detector, detector.numbers(f"fd_{name}")
        for time, value in _changes(topic, raised, 0.0):
            mask = int(np.nan_to_num(held(detector, "motor_failure_mask", np.array([time])))[0])
            motors = [str(place + 1) for place in range(16) if mask >> place & 1]
            if value:
                yield time, "failure", name, ", ".join(motors if name == "motor" else ())


def _filter(source: Source) -> Iterator[Row]:
    selector, status = source["estimator_selector_status"], source["estimator_status"]
    primary = selector.numbers("primary_instance")
    changes = _changes(selector, primary, -1.0)
    for (_, old), (time, new) in pairwise(changes):
        yield time, "filter", "switch", f"from instance {old} to {new}"
    for time, flags in _changes(status, status.numbers("filter_fault_flags"), 0.0):
        if flags:
            yield time, "filter", "fault", f"filter_fault_flags {flags:#x}"
    local = source["vehicle_local_position"]
    resets: dict[float, list[str]] = {}
    for name, what in _RESETS.items():
        for time, _ in _changes(local, local.numbers(f"{name}_reset_counter")):
            resets.setdefault(time, []).append(what)
    for time, states in resets.items():
        yield time, "filter", "reset", ", ".join(states)
