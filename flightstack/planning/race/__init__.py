"""The least time through gates, on the solver's fast path. See docs/races.md."""

from flightstack.planning.race.plan import RacePlan, plan_race

__all__ = ["RacePlan", "plan_race"]
