"""The solid things in the arena, as a mission file gives them."""

from flightstack.config.schema import Positive, Settings, Vector


class Obstacle(Settings):
    """A sphere to keep clear of."""

    center: Vector  # m, world
    radius: Positive  # m
