"""Which of the rig's [[sim.fault]] are in force, and when."""

import math
from collections import deque
from collections.abc import Sequence
from typing import TypeVar, get_args

from flightstack.log.recorder import Recorder

from .fault_settings import Fault, SetUpMishap, SolverFaultKind

Kind = TypeVar("Kind")


class FaultSchedule:
    def __init__(self, faults: Sequence[Fault], recorder: Recorder) -> None:
        self.kinds: frozenset[str] = frozenset()  # of the faults in force
        self.changes: deque[tuple[float, bool, Fault]] = deque()  # time, whether it ends, fault
        self.start_time = math.inf  # of the first arming
        self._faults = [each for each in faults if each.kind not in get_args(SolverFaultKind)]
        self._recorder = recorder
        self.in_force: list[Fault] = []
        for fault in self._faults:
            if _precedes_arming(fault):
                self._change(0.0, fault, ends=False)

    def start(self, now: float) -> None:
        """Count from now. Only the first arming does."""
        if self.start_time <= now:
            return
        self.start_time, faults = now, self._faults
        begins = [(now + each.at, False, each) for each in faults if not _precedes_arming(each)]
        ends = [(now + each.at + each.duration, True, each) for each in faults if each.duration]
        self.changes.extend(sorted(begins + ends, key=lambda change: change[:2]))

    def advance(self, now: float) -> bool:
        """Whether any fault has begun or ended."""
        changed = False
        while self.changes and self.changes[0][0] <= now + 1e-9:
            _, ends, fault = self.changes.popleft()
            self._change(now, fault, ends=ends)
            changed = True
        return changed

    def active(self, kind: type[Kind]) -> list[Kind]:
        return [each for each in self.in_force if isinstance(each, kind)]

    def _change(self, now: float, fault: Fault, *, ends: bool) -> None:
        if ends:
            self.in_force.remove(fault)
            self._recorder.record("/event", now, kind="fault_end", name=fault.kind, detail="")
        else:
            self.in_force.append(fault)
            detail = f"for {fault.duration:g} s" if fault.duration else "for good"
            self._recorder.record("/event", now, kind="fault", name=fault.kind, detail=detail)
        self.kinds = frozenset(each.kind for each in self.in_force)


def _precedes_arming(fault: Fault) -> bool:
    return isinstance(fault, SetUpMishap) and fault.at == 0.0
