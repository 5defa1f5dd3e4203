"""Builds the controllers of a flight."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from flightstack.config.rig import Rig
from flightstack.control.builtin import builtin_controller
from flightstack.control.controller import Controller
from flightstack.control.faults import FaultyController
from flightstack.control.supervisor import Supervisor
from flightstack.reference.obstacles import Obstacle

ControllerChoice = Callable[[Rig], Controller] | str


class Controllers:
    """Built before the vehicle is opened, because building may compile."""

    def __init__(
        self,
        rig: Rig,
        obstacles: Sequence[Obstacle],
        choice: ControllerChoice | None,
        *,
        realtime: bool,
        moving_obstacles: int,
    ) -> None:
        self._rig = rig
        self._builtin = builtin_controller(
            rig, obstacles, realtime=realtime, moving_obstacles=moving_obstacles
        )

    @property
    def compiled(self) -> bool:
        return getattr(self._builtin, "compiled", True)

    @contextmanager
    def supervised(
        self, faults: Sequence[tuple[str, float, float]], since_armed: Callable[[], float]
    ) -> Iterator[Supervisor]:
        builtin = self._builtin
        if faults:
            builtin = FaultyController(builtin, faults, since_armed)
        yield Supervisor(self._rig, builtin)
