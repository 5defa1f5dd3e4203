"""What differs from run to run. All of it changes the simulator and none of it the controller."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from flightstack.arrays import Array
from flightstack.campaign.fault_draws import Fault, draw_faults
from flightstack.config.airframe import GRAVITY

_MASS, _INERTIA, _MOTOR_LAG, _MOTOR_GAIN = 0.15, 0.20, 0.30, 0.05  # ± shares of the rig's values
_CENTER_OF_MASS = 0.073  # ± share of the shorter lever, on each axis: 3 mm by default
_DELAY = (-0.010, 0.015)  # s, about the rig's: 10 to 35 ms by default
_WIND = 2.0  # m/s at most, horizontal, from any direction
_HALF_TO_DOUBLE = (0.5, 2.0)
# Each group of keys is multiplied by one factor from its range, uniform in the logarithm.
_FACTORS = {
    "gyro noise": (("gyro_noise",), _HALF_TO_DOUBLE),
    "accelerometer noise": (("accelerometer_noise",), _HALF_TO_DOUBLE),
    "vibration": (("accelerometer_vibration", "gyro_vibration"), (1.0 / 3.0, 8.0 / 3.0)),
    "IMU bias": (("gyro_bias", "accelerometer_bias"), _HALF_TO_DOUBLE),
    "mocap noise": (("mocap_position_noise", "mocap_attitude_noise"), _HALF_TO_DOUBLE),
    "mocap latency": (("mocap_latency",), _HALF_TO_DOUBLE),
    "mocap outliers": (("mocap_outlier_share",), _HALF_TO_DOUBLE),
    "jitter": (("command_jitter", "mocap_jitter"), _HALF_TO_DOUBLE),
    "drag": (("drag_scale",), (0.75, 4.0 / 3.0)),
    "frame drag": (("frame_drag_scale",), (2.0 / 3.0, 1.5)),
    "translational lift": (("lift_scale",), (2.0 / 3.0, 1.5)),
    "flapping": (("flapping_scale",), _HALF_TO_DOUBLE),
    "rotor inertia": (("yaw_lead_scale",), (2.0 / 3.0, 1.5)),
}
# The ways in which four motor gains, front-right first and clockwise, act on the body.
_GAIN_PATTERNS = {
    "mean motor gain": (1, 1, 1, 1),
    "roll imbalance": (-1, -1, 1, 1),
    "pitch imbalance": (-1, 1, 1, -1),
    "yaw imbalance": (-1, 1, -1, 1),
}


@dataclass(frozen=True)
class Draw:
    seed: int  # of the flight: its noise, biases and gusts
    settings: dict[str, Any]  # the keys of the vehicle's table that are replaced
    parameters: dict[str, float]  # the same by cause, each from −1 to 1 across its range
    faults: tuple[Fault, ...] = ()  # those that were drawn


def draw(rig: Mapping[str, Any], seed: int, run: int, fault_span: float | None = None) -> Draw:
    """One run's vehicle and air, from a resolved rig. It depends on no other run.

    A key that the vehicle's table lacks is left alone. With `fault_span`, the mission's seconds,
    the run also has faults, and is otherwise the same.
    """
    base, random = rig[rig["vehicle"]], np.random.default_rng([seed, run])
    airframe = base.get("airframe") or rig["airframe"]
    flight_seed = int(random.integers(2**31))
    parameters: dict[str, float] = {}
    settings: dict[str, Any] = {}

    def uniform(count: int = 1) -> Array:
        return random.uniform(-1.0, 1.0, count).squeeze()

    def change(key: str, causes: Mapping[str, Any], scale: Any = 1.0, offset: Any = 0.0) -> None:
        if _is_numbers(base.get(key), np.broadcast(scale, offset).shape):
            settings[key] = _rounded((np.multiply(base[key], scale) + offset).tolist())
            parameters.update((name, round(float(each), 4)) for name, each in causes.items())

    def per_axis(name: str, values: Array) -> dict[str, float]:
        return {f"{name} {axis}": each for axis, each in zip("xyz", values, strict=True)}

    gains, offset = uniform(4), uniform(3)
    mass, lag, delay, wind, bearing = uniform(5)
    patterns = {name: gains @ pattern / 4.0 for name, pattern in _GAIN_PATTERNS.items()}
    reach = _CENTER_OF_MASS * np.min(airframe["lever"])
    late = max(np.interp(delay, (-1.0, 1.0), _DELAY), -np.min(base.get("command_delay") or 0.0))
    downwind = np.array([math.cos(math.pi * bearing), math.sin(math.pi * bearing), 0.0])
    change("mass_scale", {"mass": mass}, 1.0 + _MASS * mass)
    change("motor_lag_scale", {"motor lag": lag}, 1.0 + _MOTOR_LAG * lag)
    change("motor_gain", patterns, 1.0 + _MOTOR_GAIN * gains)
    change("center_of_mass", per_axis("centre of mass", offset), offset=reach * offset)
    change("command_delay", {"command delay": delay}, offset=late)
    change("wind", {"wind speed": wind}, offset=0.5 * _WIND * (wind + 1.0) * downwind)
    for name, (keys, bounds) in _FACTORS.items():
        value = uniform()
        for key in keys:
            change(key, {name: value}, np.exp(np.interp(value, (-1.0, 1.0), np.log(bounds))))
    for _ in range(100):  # until a body can have it: no moment above the other two together
        shares = uniform(3)
        change("inertia_scale", per_axis("inertia", shares), 1.0 + _INERTIA * shares)
        inertia = np.multiply(settings.get("inertia_scale", 0.0), airframe["inertia"])
        if 2.0 * inertia.max() <= inertia.sum():
            break
    if fault_span is None:
        return Draw(flight_seed, settings, parameters)
    faults = draw_faults(random, fault_span, GRAVITY * airframe["mass"])
    own = [
        {key: each for key, each in fault.items() if each is not None} for fault in base["fault"]
    ]
    return Draw(flight_seed, settings | {"fault": own + faults}, parameters, tuple(faults))


def _is_numbers(value: Any, shape: tuple[int, ...]) -> bool:
    return np.shape(value) == shape and np.asarray(value).dtype.kind == "f"


def _rounded(value: Any) -> Any:
    """To four digits, which keeps the replay command readable. What is flown is this value."""
    return [_rounded(each) for each in value] if isinstance(value, list) else float(f"{value:.4g}")
