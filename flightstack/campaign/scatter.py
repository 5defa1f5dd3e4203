"""What differs from run to run. All of it changes the simulator and none of it the controller."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from flightstack.arrays import Array

_MASS, _INERTIA, _MOTOR_LAG, _MOTOR_GAIN = 0.15, 0.20, 0.30, 0.05  # ± shares of the rig's values
_CENTER_OF_MASS = 0.003  # ± m, on each axis
_DELAY = (-0.010, 0.015)  # s, about the rig's: 10 to 35 ms by default
_WIND = 2.0  # m/s at most, horizontal, from any direction
_SENSOR_FACTOR = 2.0  # each group of keys is multiplied or divided by up to this
_SENSORS = {
    "gyro noise": ("gyro_noise", "gyro_vibration"),
    "accelerometer noise": ("accelerometer_noise", "accelerometer_vibration"),
    "IMU bias": ("gyro_bias", "accelerometer_bias"),
    "mocap noise": ("mocap_position_noise", "mocap_attitude_noise"),
    "mocap latency": ("mocap_latency",),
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
    settings: dict[str, Any]  # the [sim] keys that are replaced
    parameters: dict[str, float]  # the same by cause, each from −1 to 1 across its range


def draw(rig: Mapping[str, Any], seed: int, run: int) -> Draw:
    """One run's vehicle and air, from a resolved rig. It depends on no other run."""
    base, random = rig["sim"], np.random.default_rng([seed, run])
    flight_seed = int(random.integers(2**31))
    parameters: dict[str, float] = {}

    def uniform(*names: str) -> Array:
        values = random.uniform(-1.0, 1.0, len(names))
        parameters.update(zip(names, values.tolist(), strict=True))
        return values

    def scaled(key: str, factor: Array | float) -> Array:
        return np.reshape(np.multiply(base[key], factor), np.shape(base[key]))

    gains, direction = random.uniform(-1.0, 1.0, 4), random.uniform(0.0, math.tau)
    for name, pattern in _GAIN_PATTERNS.items():
        parameters[name] = float(gains @ pattern) / 4.0
    speed = np.interp(uniform("wind speed")[0], (-1.0, 1.0), (0.0, _WIND))
    delay = np.interp(uniform("command delay")[0], (-1.0, 1.0), _DELAY)
    offset = uniform(*(f"centre of mass {axis}" for axis in "xyz"))
    settings = {
        "mass_scale": scaled("mass_scale", 1.0 + _MASS * uniform("mass")),
        "motor_lag_scale": scaled("motor_lag_scale", 1.0 + _MOTOR_LAG * uniform("motor lag")),
        "motor_gain": scaled("motor_gain", 1.0 + _MOTOR_GAIN * gains),
        "center_of_mass": base["center_of_mass"] + _CENTER_OF_MASS * offset,
        "command_delay": max(base["command_delay"] + delay, 0.0),
        "wind": base["wind"] + speed * np.array([math.cos(direction), math.sin(direction), 0.0]),
    }
    for name, keys in _SENSORS.items():
        factor = _SENSOR_FACTOR ** uniform(name)
        settings |= {key: scaled(key, factor) for key in keys}
    for _ in range(100):  # until a body can have it: no moment above the other two together
        factor = 1.0 + _INERTIA * uniform(*(f"inertia {axis}" for axis in "xyz"))
        settings["inertia_scale"] = scaled("inertia_scale", factor)
        inertia = settings["inertia_scale"] * (base["airframe"] or rig["airframe"])["inertia"]
        if 2.0 * inertia.max() <= inertia.sum():
            break
    return Draw(
        flight_seed,
        {key: _rounded(np.asarray(value).tolist()) for key, value in settings.items()},
        {name: round(value, 4) for name, value in parameters.items()},
    )


def _rounded(value: Any) -> Any:
    """To four digits, which keeps the replay command readable. What is flown is this value."""
    return [_rounded(each) for each in value] if isinstance(value, list) else float(f"{value:.4g}")
