"""How a flight with faults ended, judged from the simulator's truth."""

from pathlib import Path

import numpy as np

from flightstack.config.rig import Rig
from flightstack.config.schema import Many, Settings
from flightstack.log import read_log

_AFTERMATH = 3.0  # s after a fault's end, for which a crash may be laid to it
_COMMANDED = 0.25  # s after our last command, during which the motion is still ours
# Whatever the guard does, these can crash a vehicle. The first that is at work names the crash.
CRASH_KINDS = {"motor_failure": "dead_motor", "net": "net", "link_loss": "lost_link"}
CRASH_KINDS |= {"push": "push", "gust": "push"}


class Ending(Settings):
    guard_modes: Many[str]
    motors_off: bool  # at the end of the log
    left_arena: bool  # the centre did, while it flew on our commands
    crash_kind: str | None = None  # a value of `CRASH_KINDS`, or "other"
    cut_delay: float | None = None  # s from the crash until the motors were cut


def judge(log: Path, rig: Rig) -> Ending:
    contents = read_log(log, ("/truth", "/event", "/command"))
    truth, events = contents["/truth"], contents["/event"]
    kinds, names = events.text("kind"), events.text("name")
    running = truth["armed"].astype(bool)
    outside = (truth["position"] < rig.arena.lower) | (truth["position"] > rig.arena.upper)
    ours = truth.time <= contents["/command"].time.max() + _COMMANDED
    crash_kind = cut_delay = None
    if len(crashes := events.time[kinds == "crash"]):
        struck = set(names[(kinds == "fault") & (events.time <= crashes[0])].tolist())
        over = (kinds == "fault_end") & (events.time < crashes[0] - _AFTERMATH)
        struck -= set(names[over].tolist())
        crash_kind = next((kind for fault, kind in CRASH_KINDS.items() if fault in struck), "other")
        cut_delay = max(float(np.max(truth.time[running], initial=0.0) - crashes[0]), 0.0)
    return Ending(
        guard_modes=tuple(names[kinds == "guard"].tolist()),
        motors_off=not running[-1],
        left_arena=bool((outside.any(axis=1) & ours & running).any()),
        crash_kind=crash_kind,
        cut_delay=cut_delay,
    )
