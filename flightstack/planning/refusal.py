"""Why a step cannot be flown."""

from flightstack.errors import RefusedError


class UnflyableError(RefusedError):
    """The reason alone. The planner puts the mission and the step in front of it."""
