"""The airframe file: the quadrotor as the controller believes it to be, and its tuning.

Mass, inertia, levers and motor limit default to the LieIPM authors' public example. Every other
default is assumed.
"""

import math
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from flightstack.arrays import Array
from flightstack.config.planner import PlannerLimits
from flightstack.config.schema import NonNegative, Positive, Settings, Triple, validate
from flightstack.config.text import read_toml
from flightstack.config.tuning import InvertedMpcWeights, MpcWeights, TrackerGains
from flightstack.errors import InputError

GRAVITY = 9.81  # m/s²


class RateLoop(Settings):
    """The autopilot's rate loop, per body axis, for a rate error e:

    angular acceleration = gain·e + integral_gain·∫e − derivative_gain·(measured acceleration)
    """

    gain: Triple[Annotated[float, Field(ge=1.0, le=200.0)]] = (25.0, 25.0, 12.0)  # 1/s
    integral_gain: Triple[NonNegative] = (50.0, 50.0, 12.0)  # 1/s²
    derivative_gain: Triple[Annotated[float, Field(ge=0.0, le=5.0)]] = (0.1, 0.1, 0.0)
    gyro_cutoff: Annotated[float, Field(ge=10.0, le=400.0)] = 80.0  # Hz, second-order low-pass


class ThrustCurve(Settings):
    """From the autopilot's throttle u, 0 to 1, to force, after its own linearisation:

    force = full force · (curvature·u² + (1 − curvature)·u) · (voltage / reference)^exponent
    """

    curvature: Annotated[float, Field(ge=-0.5, le=1.0)] = 0.0
    reference_voltage: Positive = 11.4  # V, under load, at which a motor gives motor_force_max
    voltage_exponent: Annotated[float, Field(ge=0.0, le=3.0)] = 1.5


class Battery(Settings):
    cells: Annotated[int, Field(ge=1, le=24)] = 3
    capacity: Positive = 0.65  # Ah
    resistance: NonNegative = 0.045  # Ω, whole pack
    low_cell_voltage: Positive = 3.4  # V, sustained in flight: land


class Airframe(Settings):
    version: Literal[1] = 1  # of the file format
    name: str = "default"
    mass: Annotated[float, Field(ge=0.01, le=100.0)] = 0.21  # kg
    inertia: Triple[Annotated[float, Field(ge=1e-7, le=100.0)]] = (2.5e-4, 2.5e-4, 3.6e-4)  # kg m²
    lever: Annotated[float, Field(ge=0.005, le=2.0)] = 0.04101  # m, motor to the x and y axes
    yaw_lever: Annotated[float, Field(ge=1e-4, le=1.0)] = 0.00808  # m, rotor torque per force
    motor_force_max: Positive = 3.0  # N, each motor
    motor_lag: Annotated[float, Field(ge=0.002, le=0.2)] = 0.025  # s, first order
    drag: Triple[NonNegative] = (0.05, 0.05, 0.02)  # N per m/s of airspeed along each body axis
    rotor_radius: Positive = 0.0254  # m
    radius: Positive = 0.1  # m, of the sphere that holds the whole vehicle
    gyro_range: Annotated[float, Field(ge=2.0, le=200.0)] = 34.9  # rad/s
    accelerometer_range: Positive = 156.9  # m/s²
    rate_loop: RateLoop = RateLoop()
    thrust_curve: ThrustCurve = ThrustCurve()
    battery: Battery = Battery()
    mpc: MpcWeights = MpcWeights()
    mpc_inverted: InvertedMpcWeights = InvertedMpcWeights()
    tracker: TrackerGains = TrackerGains()
    planner: PlannerLimits = PlannerLimits()

    @field_validator("inertia")
    @classmethod
    def _obey_triangle_inequality(cls, inertia: tuple[float, ...]) -> tuple[float, ...]:
        if 2.0 * max(inertia) > sum(inertia) * (1.0 + 1e-9):
            raise ValueError("no body has this inertia: one moment exceeds the other two together")
        return inertia

    @model_validator(mode="after")
    def _hover_within_limits(self) -> Self:
        share = self.weight / self.thrust_max
        if not self.planner.motor_share_min < share < self.planner.motor_share_max:
            raise ValueError(
                f"mass and motor_force_max need {share:.0%} of full thrust to hover, outside "
                "planner.motor_share_min to planner.motor_share_max"
            )
        return self

    @property
    def weight(self) -> float:
        return self.mass * GRAVITY

    @property
    def thrust_max(self) -> float:
        return 4.0 * self.motor_force_max

    @property
    def planned_force_range(self) -> tuple[float, float]:
        """N, the least and the most that a plan may ask of a motor."""
        limits, force = self.planner, self.motor_force_max
        return limits.motor_share_min * force, limits.motor_share_max * force

    @property
    def hover_slope(self) -> float:
        """Of the thrust curve at hover: the share of full thrust gained per unit of throttle."""
        curvature = self.thrust_curve.curvature
        return 1.0 - curvature + 2.0 * curvature * self.throttle(self.weight)

    @property
    def allocation(self) -> Array:
        """Motor forces to (roll, pitch, yaw torque, thrust).

        The motors are front-right, rear-right, rear-left, front-left: PX4's 1, 4, 2, 3.
        """
        signs = np.array([[-1, -1, 1, 1], [-1, 1, 1, -1], [-1, 1, -1, 1], [1, 1, 1, 1]])
        return signs * np.array([[self.lever], [self.lever], [self.yaw_lever], [1.0]])

    def throttle(self, thrust: float, voltage: float | None = None) -> float:
        """The throttle, 0 to 1, that gives `thrust` newtons at this battery voltage."""
        curve, full = self.thrust_curve, self.thrust_max
        if voltage is not None:
            # The bounds keep a wild reading from scaling the thrust without limit.
            ratio = min(max(voltage / curve.reference_voltage, 0.7), 1.3)
            full *= ratio**curve.voltage_exponent
        share, linear = min(thrust / full, 1.0), 1.0 - curve.curvature
        if not share > 0.0:
            return 0.0
        return 2.0 * share / (linear + math.sqrt(linear * linear + 4.0 * curve.curvature * share))


def load_airframe(path: str | Path) -> Airframe:
    """Read an airframe file."""
    data = read_toml(Path(path))
    if not data:  # a failed save must not fly on the defaults
        raise InputError("has no keys", path)
    return validate(Airframe, data, path)
