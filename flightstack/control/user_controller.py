"""Runs a user's controller in a thread of its own, so that nothing it does can stop the loop."""

import copy
import ctypes
import math
import sys
import threading
import traceback
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from queue import Empty, SimpleQueue
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

from flightstack.config.control import ControlSettings
from flightstack.control.controller import Controller, Reference
from flightstack.control.prediction import Prediction
from flightstack.vehicle import Command

_LATE_TICKS = 3  # in a row
# In lockstep a single call may take this many deadlines: a garbage collection can fall into one.
_STALL = 50.0
_HUNG = 5.0  # s more, after which lockstep stops waiting
_SCHEDULER_STATISTICS = Path("/proc/thread-self/schedstat")

Record = TypeVar("Record")


@dataclass(frozen=True, slots=True)
class Answer:
    """With neither a command nor a failure, the controller is late for this tick."""

    command: Command | None = None
    signals: dict[Any, Any] = field(default_factory=dict)
    failure: str | None = None  # the end of a sentence about the controller
    traceback: str = ""
    seconds: float = 0.0  # that the call took, less its wait for a free core


class UserController:
    """Owns the thread, and the count of late ticks. It is not called again after a failure."""

    def __init__(self, controller: Controller, settings: ControlSettings, *, realtime: bool):
        self._controller, self._settings, self._realtime = controller, settings, realtime
        self._questions: SimpleQueue[tuple[Prediction, Reference] | None] = SimpleQueue()
        self._answers: SimpleQueue[Answer] = SimpleQueue()
        self._busy, self._late_ticks = False, 0
        self._thread = threading.Thread(target=self._serve, name="controller", daemon=True)
        self._thread.start()

    def ask(self, state: Prediction, reference: Reference) -> Answer:
        if self._busy and (stale := self._wait(0.0)) is not None and stale.failure:
            return stale
        answer, deadline = None, self._settings.deadline
        if not self._busy:
            # Copies, because `error = reference.position[0]; error -= …` would edit the plan.
            state = replace(_copied(state), estimate=state.estimate and _copied(state.estimate))
            self._questions.put((state, replace(reference, samples=_copied(reference.samples))))
            self._busy = True
            patience = self._settings.solve_budget if self._realtime else _STALL * deadline + _HUNG
            answer = self._wait(patience)
        if answer is not None and answer.failure:
            return answer
        late = answer is None or (not self._realtime and answer.seconds > deadline)
        self._late_ticks = self._late_ticks + 1 if late else 0
        if self._realtime:
            if self._late_ticks >= _LATE_TICKS:
                return self._stuck(f"ran late: no command in time for {_LATE_TICKS} ticks")
            return answer or Answer()
        if answer is None:
            return self._stuck("ran late: it did not return")
        if self._late_ticks >= _LATE_TICKS or answer.seconds > _STALL * deadline:
            took = f"a call took {1e3 * answer.seconds:.0f} ms"
            return Answer(failure=f"ran late: {took}, and control.deadline is {deadline:g} s")
        return answer

    def close(self) -> None:
        """A call that still runs is interrupted: it would take the interpreter from the loop."""
        self._questions.put(None)
        if self._busy and self._answers.empty() and self._thread.ident is not None:
            thread = ctypes.c_ulong(self._thread.ident)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(SystemExit))
        self._busy = False

    def _wait(self, seconds: float) -> Answer | None:
        try:
            answer = self._answers.get(timeout=seconds) if seconds else self._answers.get_nowait()
        except Empty:
            return None
        self._busy = False
        return answer

    def _stuck(self, failure: str) -> Answer:
        frame = sys._current_frames().get(self._thread.ident or 0) if self._busy else None
        # Reading the source lines must wait until the flight is over, so they are left out.
        frames = reversed(list(traceback.walk_stack(frame))) if frame else ()
        places = [(each.f_code.co_filename, line, each.f_code.co_name, "") for each, line in frames]
        theirs = [place for place in places if place[0] not in (__file__, threading.__file__)]
        where = "".join(traceback.StackSummary.from_list(theirs).format())
        return Answer(failure=failure, traceback=f"It was at:\n{where}" if where else "")

    def _serve(self) -> None:
        while (question := self._questions.get()) is not None:
            waited = 0.0 if self._realtime else _seconds_without_a_core()
            began = perf_counter()
            answer = self._call(*question)
            seconds = perf_counter() - began
            if not self._realtime and seconds > self._settings.deadline:
                seconds -= _seconds_without_a_core() - waited  # a busy machine is not its fault
            self._answers.put(replace(answer, seconds=seconds))

    def _call(self, state: Prediction, reference: Reference) -> Answer:
        try:
            command = self._controller.command(state, reference)
            return _checked(command, dict(getattr(self._controller, "signals", None) or {}))
        except BaseException as error:  # sys.exit() in a controller must land the vehicle too
            return Answer(failure=f"raised {summary_of(error)}", traceback=traceback_of(error))


def summary_of(error: BaseException) -> str:
    return traceback.format_exception_only(error)[-1].strip().partition("\n")[0][:200]


def traceback_of(error: BaseException) -> str:
    """From the user's first frame on."""
    frames = error.__traceback__ and error.__traceback__.tb_next
    return "".join(traceback.format_exception(type(error), error, frames))


def _checked(command: object, signals: dict[Any, Any]) -> Answer:
    if not isinstance(command, Command):
        return Answer(failure=f"returned {type(command).__name__}, not flightstack.vehicle.Command")
    try:
        thrust = np.asarray(command.thrust, dtype=float).item()
        rates = np.array(command.body_rates, dtype=float).reshape(3)
    except (TypeError, ValueError):
        return Answer(failure="returned a command that is not one thrust and three body rates")
    if not all(map(math.isfinite, (thrust, *rates.tolist()))):
        return Answer(failure=f"returned NaN or infinity: thrust {thrust}, body rates {rates}")
    return Answer(Command(thrust, rates), signals)


def _copied(record: Record) -> Record:
    """A frozen record with arrays of its own."""
    twin = copy.copy(record)
    for each in fields(record):  # type: ignore[arg-type]
        if isinstance(value := getattr(record, each.name), np.ndarray):
            object.__setattr__(twin, each.name, value.copy())
    return twin


def _seconds_without_a_core() -> float:
    """For which this thread has been ready to run and has not; zero where Linux does not say."""
    try:
        return 1e-9 * int(_SCHEDULER_STATISTICS.read_bytes().split()[1])
    except (OSError, IndexError, ValueError):
        return 0.0
