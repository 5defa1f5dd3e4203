"""Which of the rig's [[sim.fault]] are in force, and when."""

import math
from collections import deque
from collections.abc import Sequence
from typing import TypeVar, get_args

from flightstack.log.recorder import Recorder

from .settings import Fault, SolverFaultKind

Kind = TypeVar("Kind")


class FaultSchedule:
    def __init__(self, faults: Sequence[Fault], recorder: Recorder) -> None:
        self.kinds: frozenset[str] = frozenset()  # of the faults in force
        self.changes: deque[tuple[float, bool, Fault]] = deque()  # time, whether it ends, fault
        self.start_time = math.inf  # of the first arming
        self._faults = [each for each in faults if each.kind not in get_args(SolverFaultKind)]
        self._recorder = recorder
        self._active: list[Fault] = []

    def start(self, now: float) -> None:
        """Count from now. Only the first arming does."""
        if self.start_time <= now:
            return
        self.start_time, faults = now, self._faults
        begins = [(now + each.at, False, each) for each in faults]
        ends = [(now + each.at + each.duration, True, each) for each in faults if each.duration]
        self.changes.extend(sorted(begins + ends, key=lambda change: change[:2]))

    def advance(self, now: float) -> bool:
        """Whether any fault has begun or ended."""
        changed = False
        while self.changes and self.changes[0][0] <= now + 1e-9:
            _, ends, fault = self.changes.popleft()
            if ends:
                self._active.remove(fault)
                self._recorder.record("/event", now, kind="fault_end", name=fault.kind, detail="")
            else:
                self._active.append(fault)
                detail = f"for {fault.duration:g} s" if fault.duration else "for good"
                self._recorder.record("/event", now, kind="fault", name=fault.kind, detail=detail)
            self.kinds, changed = frozenset(each.kind for each in self._active), True
        return changed

    def active(self, kind: type[Kind]) -> list[Kind]:
        return [each for each in self._active if isinstance(each, kind)]
