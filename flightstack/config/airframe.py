"""The airframe file: the quadrotor as the controller believes it to be, and its tuning.

Mass, inertia, levers and motor limit default to the LieIPM authors' public example. Every other
default is assumed. A key that may be None is one on which a file may be silent: the controller then
learns the effect in flight, and the simulator assumes a typical value.
"""

import math
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from flightstack.arrays import Array, Three
from flightstack.config.planner import PlannerLimits
from flightstack.config.schema import (
    NonNegative,
    Number,
    Positive,
    Settings,
    Triple,
    suggest,
    validate,
)
from flightstack.config.text import read_toml
from flightstack.config.tuning import InvertedMpcWeights, MpcWeights, TrackerGains
from flightstack.errors import InputError

GRAVITY = 9.81  # m/s²

_CELL_VOLTAGE = 3.8  # V, under load
_CELL_RESISTANCE = 0.015  # Ω
_INERTIA_TOLERANCE = 0.05  # a flat frame is at the limit, so its measured moments may be beyond it
_LEVER_MIN, _LEVER_MAX = 0.005, 2.0  # m


def _as_pair(value: Any) -> Any:
    if not isinstance(value, list | tuple | np.ndarray) or np.shape(np.array(value, object)) != (
        2,
    ):
        raise ValueError("must be two numbers, [roll, pitch]")
    return tuple(value.tolist() if isinstance(value, np.ndarray) else value)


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
    # V, under load, at which a motor gives motor_force_max. If not stated, it follows the cells.
    reference_voltage: Positive = 11.4
    voltage_exponent: Annotated[float, Field(ge=0.0, le=3.0)] = 1.5


class Battery(Settings):
    cells: Annotated[int, Field(ge=1, le=24)] = 3
    capacity: Positive = 0.65  # Ah
    resistance: NonNegative = 0.045  # Ω, whole pack. If not stated, it follows the cells.
    low_cell_voltage: Positive = 3.4  # V, sustained in flight: land

    @model_validator(mode="before")
    @classmethod
    def _follow_cells(cls, data: Any) -> Any:
        cells = data.get("cells") if isinstance(data, dict) else None
        if isinstance(cells, int | np.integer) and 1 <= cells <= 24:
            return {"resistance": round(_CELL_RESISTANCE * int(cells), 6)} | data
        return data


class Aerodynamics(Settings):
    """What the air adds to `drag`, at the body's airspeed v and the rotors' speed s (1 at hover):

    force = −s·drag·v − |v|·frame_drag·v + translational_lift·(vx² + vy²)·z
    moment = s·(flapping[0]·vy, −flapping[1]·vx, 0)
    """

    frame_drag: Triple[NonNegative] | None = None  # N per (m/s)², along each body axis
    translational_lift: Number | None = None  # N per (m/s)², all rotors together
    # N m per m/s, in roll and pitch. A positive value lifts the side that meets the air.
    flapping: Annotated[tuple[Number, Number], BeforeValidator(_as_pair)] | None = None


class Airframe(Settings):
    version: Literal[1] = 1  # of the file format
    name: str = "default"
    mass: Annotated[float, Field(ge=0.01, le=100.0)] = 0.21  # kg
    inertia: Triple[Annotated[float, Field(ge=1e-7, le=100.0)]] = (2.5e-4, 2.5e-4, 3.6e-4)  # kg m²
    # m, from a motor to the x and y axes: one number, or [roll, pitch]. Compute with `levers`.
    lever: float | tuple[float, float] = 0.04101
    yaw_lever: Annotated[float, Field(ge=1e-4, le=1.0)] = 0.00808  # m, rotor torque per force
    motor_force_max: Positive = 3.0  # N, each motor
    motor_lag: Annotated[float, Field(ge=0.002, le=0.2)] = 0.025  # s, of the rotor's speed
    # s, by which the rotors' inertia makes the yaw torque lead their force, at hover
    yaw_lead: Annotated[float, Field(ge=0.0, le=0.5)] | None = None
    rotor_speed_max: Annotated[float, Field(ge=10.0, le=1e5)] | None = None  # rad/s, at full force
    drag: Triple[NonNegative] = (0.05, 0.05, 0.02)  # N per m/s along each body axis, at hover
    rotor_radius: Positive = 0.0254  # m
    radius: Positive = 0.1  # m, of the sphere that holds the whole vehicle
    gyro_range: Annotated[float, Field(ge=2.0, le=200.0)] = 34.9  # rad/s
    accelerometer_range: Positive = 156.9  # m/s²
    aerodynamics: Aerodynamics = Aerodynamics()
    rate_loop: RateLoop = RateLoop()
    battery: Battery = Battery()
    thrust_curve: ThrustCurve = Field(default=ThrustCurve(), validate_default=True)
    mpc: MpcWeights = MpcWeights()
    mpc_inverted: InvertedMpcWeights = InvertedMpcWeights()
    tracker: TrackerGains = TrackerGains()
    planner: PlannerLimits = PlannerLimits()

    @field_validator("inertia")
    @classmethod
    def _obey_triangle_inequality(cls, inertia: tuple[float, ...]) -> tuple[float, ...]:
        excess = max(inertia) / (sum(inertia) - max(inertia)) - 1.0
        if excess > _INERTIA_TOLERANCE:
            raise ValueError(
                f"no body has this inertia: one moment exceeds the other two together by "
                f"{excess:.1%}, and {_INERTIA_TOLERANCE:.0%} is allowed for errors of measurement"
            )
        return inertia

    @field_validator("lever", mode="before")
    @classmethod
    def _be_one_or_two_lengths(cls, lever: Any) -> Any:
        lever = lever.tolist() if isinstance(lever, np.ndarray | np.generic) else lever
        lever = tuple(lever) if isinstance(lever, list) else lever
        pair = lever if isinstance(lever, tuple) else (lever, lever)
        if len(pair) != 2 or not all(
            type(each) is not bool
            and isinstance(each, int | float)
            and _LEVER_MIN <= each <= _LEVER_MAX
            for each in pair
        ):
            raise ValueError(
                f"must be one number or [roll, pitch], each from {_LEVER_MIN} to {_LEVER_MAX:g} m"
            )
        return lever

    @field_validator("thrust_curve")
    @classmethod
    def _follow_cells(cls, curve: ThrustCurve, info: ValidationInfo) -> ThrustCurve:
        if "reference_voltage" in curve.model_fields_set or "battery" not in info.data:
            return curve
        voltage = round(_CELL_VOLTAGE * info.data["battery"].cells, 6)
        return curve.model_copy(update={"reference_voltage": voltage})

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
    def levers(self) -> Three:
        """m, a motor's torque per force about x, y and z."""
        roll, pitch = self.lever if isinstance(self.lever, tuple) else (self.lever, self.lever)
        return roll, pitch, self.yaw_lever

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
        return signs * np.array([*self.levers, 1.0])[:, None]

    def full_thrust(self, voltage: float | None = None) -> float:
        """N, at full throttle and this battery voltage."""
        if voltage is None:
            return self.thrust_max
        # The bounds keep a wild reading from scaling the thrust without limit.
        ratio = min(max(voltage / self.thrust_curve.reference_voltage, 0.7), 1.3)
        return self.thrust_max * math.pow(ratio, self.thrust_curve.voltage_exponent)

    def throttle(self, thrust: float, voltage: float | None = None) -> float:
        """The throttle, 0 to 1, that gives `thrust` newtons at this battery voltage."""
        curve, full = self.thrust_curve, self.full_thrust(voltage)
        share, linear = min(thrust / full, 1.0), 1.0 - curve.curvature
        if not share > 0.0:
            return 0.0
        return 2.0 * share / (linear + math.sqrt(linear * linear + 4.0 * curve.curvature * share))


def shipped_airframes() -> dict[str, Path]:
    folder = Path(str(files("flightstack.config.airframes")))
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_airframe(name_or_path: str | Path) -> Airframe:
    """Read an airframe file, or a shipped airframe by name. A file of that name comes first."""
    return validate(Airframe, read_airframe(name_or_path, Path()))


def read_airframe(name_or_path: str | Path, folder: Path) -> dict[str, Any]:
    """The keys that an airframe's file states, checked. A relative path starts at `folder`."""
    name, path = str(name_or_path), folder / name_or_path
    if path.name == name and not path.suffix and not path.is_file():
        shipped = shipped_airframes()
        if name not in shipped:
            raise InputError(f"no such file or shipped airframe; {suggest(name, shipped)}", path)
        path = shipped[name]
    data = read_toml(path)
    if not data:  # a failed save must not fly on the defaults
        raise InputError("has no keys", path)
    validate(Airframe, data, path)
    return data
