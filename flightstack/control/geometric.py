"""The geometric tracker as a controller, and as the fallback of every other."""

from flightstack.config.rig import Rig
from flightstack.control.controller import Reference
from flightstack.control.plan import Plan
from flightstack.control.prediction import Prediction
from flightstack.control.tracker import Tracker
from flightstack.vehicle import Command

_PLAN_REACH = 0.3  # s for which a plan can be followed


class GeometricController:
    def __init__(self, rig: Rig) -> None:
        self._tracker = Tracker(rig.airframe)

    def command(self, state: Prediction, reference: Reference) -> Command:
        plan = Plan.of_reference(state.time, reference.samples, state.disturbance.acceleration)
        return self._tracker.follow(plan, state, state.disturbance.thrust_scale)

    def follow(self, plan: Plan, state: Prediction) -> Command | None:
        """Along another controller's last plan; None once that is too old."""
        if state.time - plan.times[0] > _PLAN_REACH:
            return None
        return self._tracker.follow(plan, state, state.disturbance.thrust_scale)
