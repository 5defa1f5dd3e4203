"""Builds the controllers of a flight, from the rig and from what the caller chose."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from flightstack.config.controllers import BUILT_IN
from flightstack.config.rig import Rig
from flightstack.control.builtin import builtin_controller
from flightstack.control.controller import Controller
from flightstack.control.faults import FaultyController
from flightstack.control.loading import ControllerClass, load_controller
from flightstack.control.supervisor import Supervisor
from flightstack.control.user_controller import UserController, traceback_of
from flightstack.errors import InputError
from flightstack.reference.solids import Solid

_LOG = logging.getLogger(__name__)

ControllerChoice = ControllerClass | str


def resolve_choice(rig: Rig, choice: ControllerChoice | None) -> tuple[Rig, ControllerClass | None]:
    """The rig, now naming the controller if that has a name, and the user's class if any."""
    if choice is not None and not isinstance(choice, str):
        if not callable(choice):
            raise InputError("must be the class, not an instance of it", key="controller")
        return rig, choice
    text = rig.control.controller if choice is None else choice
    user = None if text in BUILT_IN else load_controller(text)
    if ":" not in text:
        control = rig.control.model_copy(update={"controller": text})
        rig = rig if control == rig.control else rig.model_copy(update={"control": control})
    return rig, user


class Controllers:
    """Built before the vehicle is opened, because building may compile."""

    def __init__(
        self,
        rig: Rig,
        solids: Sequence[Solid],
        choice: ControllerChoice | None,
        *,
        realtime: bool,
        moving_obstacles: int,
    ) -> None:
        rig, user = resolve_choice(rig, choice)
        self._rig, self._realtime = rig, realtime
        self._user = None if user is None else _built(user, rig)
        self._builtin = builtin_controller(
            rig, solids, realtime=realtime, moving_obstacles=moving_obstacles
        )

    @property
    def compiled(self) -> bool:
        return getattr(self._builtin, "compiled", True)

    @contextmanager
    def supervised(
        self, faults: Sequence[tuple[str, float, float]], since_armed: Callable[[], float]
    ) -> Iterator[Supervisor]:
        """Simulated solver `faults` strike the user's controller if there is one."""

        def faulty(controller: Controller) -> Controller:
            return FaultyController(controller, faults, since_armed) if faults else controller

        if self._user is None:
            supervisor = Supervisor(self._rig, faulty(self._builtin))
        else:
            user = UserController(faulty(self._user), self._rig.control, realtime=self._realtime)
            supervisor = Supervisor(self._rig, self._builtin, user, type(self._user).__name__)
        try:
            yield supervisor
        finally:
            supervisor.revoke()
            if supervisor.traceback:
                what = supervisor.complaint or "the built-in controller raised an exception"
                _LOG.error("In flight, %s\n%s", what, supervisor.traceback.rstrip())


def _built(user: ControllerClass, rig: Rig) -> Controller:
    name = getattr(user, "__name__", "controller")
    try:
        controller = user(rig)
    except Exception as error:
        raise InputError(f"{name}(rig) failed:\n{traceback_of(error).rstrip()}") from error
    if not callable(getattr(controller, "command", None)):
        raise InputError(f"{name} needs a method command(state, reference)")
    return controller
