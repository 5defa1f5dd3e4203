"""Sets of stabilisation problems: bring a quadrotor from a random pose to hover at a goal."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.config.schema import (
    Many,
    NonNegative,
    Number,
    Positive,
    Settings,
    Triple,
    Vector,
    validate,
)
from flightstack.config.text import read_text
from flightstack.dynamics import Trajectory
from flightstack.errors import InputError
from flightstack.lie import so3

MAX_BYTES = 50_000_000
MAX_CASES = 100_000
TOLERANCE = 1e-6
MAX_ITERATIONS = 1000
# A set may carry notes on itself under these keys.
_NOTES = ("name", "description", "comment", "seed", "source", "version")


class Quadrotor(Settings):
    mass: Positive  # kg
    inertia: Triple[Positive]  # kg m², the diagonal
    allocation: Many[Many[Number]]  # motor forces to (torque, thrust)
    motor_force_max: Positive  # N
    gravity: NonNegative = GRAVITY

    @field_validator("allocation")
    @classmethod
    def _be_square(cls, rows: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
        if [len(row) for row in rows] != [4] * 4:
            raise ValueError("must be four rows of four numbers")
        return rows

    @property
    def hover_force(self) -> float:
        return self.mass * self.gravity / 4.0


class CostWeights(Settings):
    """Each node costs R (3 − tr R) + p/2 |p − goal|² + F (3 − tr F) + v/2 |v|².

    Each input costs u/2 |f − mg/4|².
    """

    R: NonNegative
    p: NonNegative
    F: NonNegative
    v: NonNegative
    u: NonNegative


class Case(Settings):
    rotvec: Vector  # rad
    position: Vector  # m
    velocity: Vector  # m/s
    best_cost: Annotated[float, Field(ge=0.0)] | None = None


class ProblemSet(Settings):
    airframe: Quadrotor
    steps: Annotated[int, Field(ge=2, le=10_000)]
    dt: Annotated[float, Field(ge=1e-4, le=1.0)]  # s
    goal_position: Vector
    weights: CostWeights
    cases: Annotated[Many[Case], Field(min_length=1, max_length=MAX_CASES)]


def cold_start(problems: ProblemSet, case: Case) -> Trajectory:
    """The geodesic from start to goal, with the steps that follow it, and hover forces."""
    steps, goal = problems.steps, np.array(problems.goal_position)
    left = np.linspace(1.0, 0.0, steps + 1)[:, None]
    turn, offset = so3.log(so3.exp(case.rotvec)), case.position - goal
    rotation_step = np.tile(so3.exp(-turn / steps), (steps + 1, 1, 1))
    velocity = np.tile(-offset / (steps * problems.dt), (steps + 1, 1))
    rotation_step[0], velocity[0] = np.eye(3), case.velocity
    rotation_step[-1], velocity[-1] = np.eye(3), 0.0
    forces = np.full((steps, 4), problems.airframe.hover_force)
    return Trajectory(
        so3.exp_many(left * turn), goal + left * offset, rotation_step, velocity, forces
    )


@dataclass(frozen=True, slots=True)
class Noise:
    """Gaussian errors of a warm start. Every solver gets the same primal ones for a case."""

    deviation: float
    seed: tuple[int, int]

    def primal(self, guess: Trajectory) -> Trajectory:
        """The first node is the problem's start, so it stays."""
        random = np.random.default_rng([*self.seed, 0])
        errors = random.normal(0.0, self.deviation, (4, *guess.position.shape))
        errors[:, 0] = 0.0
        return Trajectory(
            guess.rotation @ so3.exp_many(errors[0]),
            guess.position + errors[1],
            guess.rotation_step @ so3.exp_many(errors[2]),
            guess.velocity + errors[3],
            guess.inputs + random.normal(0.0, self.deviation, guess.inputs.shape),
        )

    def dual(self, equalities: Array, *positives: Array) -> list[Array]:
        """Multipliers of equalities plus noise; then each array that keeps its sign, scaled."""
        random = np.random.default_rng([*self.seed, 1])
        return [equalities + random.normal(0.0, self.deviation, equalities.shape)] + [
            each * random.lognormal(0.0, self.deviation, each.shape) for each in positives
        ]


def load_problems(path: Path) -> ProblemSet:
    try:
        data: Any = json.loads(read_text(path, MAX_BYTES))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON: {error}", path) from None
    if isinstance(data, dict):
        data = {key: value for key, value in data.items() if key not in _NOTES}
    return validate(ProblemSet, data, path)


def sample_problems(count: int, seed: int) -> ProblemSet:
    """The paper's task for the default airframe: any axis, any angle, in a 1 m box."""
    airframe, cases = Airframe(), []
    random = np.random.default_rng(seed)
    for _ in range(count):
        axis = random.standard_normal(3)
        cases.append(
            {
                "rotvec": axis * random.uniform(0.0, np.pi) / np.linalg.norm(axis),
                "position": random.uniform((-0.5, -0.5, 0.0), (0.5, 0.5, 1.0)),
                "velocity": random.uniform(-0.5, 0.5, 3),
            }
        )
    data = {
        "airframe": airframe.model_dump(include={"mass", "inertia", "motor_force_max"})
        | {"allocation": airframe.allocation},
        "steps": 20,
        "dt": 0.05,
        "goal_position": (0.0, 0.5, 1.25),
        "weights": {"R": 0.1, "p": 1.0, "F": 10.0, "v": 0.5, "u": 1e-4},
        "cases": cases,
    }
    return validate(ProblemSet, data)
