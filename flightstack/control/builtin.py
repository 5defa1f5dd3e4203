"""The controller that flies when the user names none, and that takes over from theirs."""

from collections.abc import Sequence

from flightstack.config.rig import Rig
from flightstack.control.controller import Controller
from flightstack.control.geometric import GeometricController
from flightstack.control.mpc import Mpc
from flightstack.control.prediction import Predictor
from flightstack.reference.solids import Solid


def builtin_controller(
    rig: Rig, obstacles: Sequence[Solid], *, realtime: bool, moving_obstacles: int = 0
) -> Controller:
    """`moving_obstacles` is the most that a reference will hold."""
    Predictor(rig.airframe, rig.control.delay)  # compiles its kernels now, not just before arming
    if rig.control.controller == "geometric":
        return GeometricController(rig)
    return Mpc(rig, obstacles, realtime=realtime, moving_obstacles=moving_obstacles)
