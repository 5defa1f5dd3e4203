"""An exactly known flight with a 25 rad/s flip, and the sensors that would watch it."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import pytest

from flightstack.estimation import Estimator, EstimatorSettings
from flightstack.lie import so3
from flightstack.vehicle import ImuSample, PoseSample

FLIP_START, FLIP_TIME = 1.5, 0.5  # one turn with a raised-cosine rate, which peaks at 25.1 rad/s
AXIS = np.array([0.2, -0.96, 0.0]) / math.hypot(0.2, 0.96)
SWAY, PULSATANCE = np.array([0.8, 0.5, 0.3]), np.array([2.0, 3.0, 4.0])
YAW_RATE = 0.7


def truth(time):
    """Position, velocity, rotation, body rates and specific force."""
    phase = 2.0 * math.pi * min(max((time - FLIP_START) / FLIP_TIME, 0.0), 1.0)
    flip = so3.exp(AXIS * (phase - math.sin(phase)))
    rotation = so3.exp((0.0, 0.0, 2.5 + YAW_RATE * time)) @ flip
    rates = AXIS * 2.0 * math.pi / FLIP_TIME * (1.0 - math.cos(phase)) + YAW_RATE * flip[2]
    cosine, sine = np.cos(PULSATANCE * time), np.sin(PULSATANCE * time)
    force = rotation.T @ (SWAY * PULSATANCE**2 * cosine + (0.0, 0.0, 9.81))
    return (
        SWAY * (1.0 - cosine) + (1.0, -2.0, 1.5),
        SWAY * PULSATANCE * sine,
        rotation,
        rates,
        force,
    )


@dataclass
class Flight:
    """Samples to spoil as a test likes, and then `run`."""

    seed: int = 0
    duration: float = 3.0
    imu_latency: float = 0.004
    mocap_latency: float = 0.012
    marker_offset: tuple = (0.02, -0.01, 0.04)
    estimates: list = field(default_factory=list)
    innovations: list = field(default_factory=list)
    truth = staticmethod(truth)

    def __post_init__(self):
        random = np.random.default_rng(self.seed)
        self.bias = np.repeat([0.02, 0.2], 3) * random.standard_normal(6)
        self.imu, self.poses = [], []
        times = np.arange(0.0, self.duration, 0.004)
        for time in (times + random.uniform(0.0, 0.0015, len(times))).tolist():
            noise = np.repeat([0.02, 0.3], 3) * random.standard_normal(6)
            reading = np.concatenate(truth(time)[3:]) + self.bias + noise
            self.imu.append(ImuSample(time, time + self.imu_latency, reading[:3], reading[3:]))
        for time in np.arange(0.0023, self.duration, 0.01).tolist():
            position, _, rotation, _, _ = truth(time)
            position = position + rotation @ self.marker_offset + random.normal(0.0, 0.001, 3)
            rotation = rotation @ so3.exp(random.normal(0.0, 0.005, 3))
            self.poses.append(PoseSample(time, time + self.mocap_latency, position, rotation))

    def spoil(self, stream, start, end, **changes):
        """Replace fields of the samples in a span by functions of them; with none, drop them."""
        setattr(
            self,
            stream,
            [
                replace(each, **{name: change(each) for name, change in changes.items()})
                if start <= each.time < end
                else each
                for each in getattr(self, stream)
                if changes or not start <= each.time < end
            ],
        )
        return self

    def run(self, each_tick=None, airframe=None, **settings):
        self.estimator = Estimator(EstimatorSettings(**settings), self.marker_offset, airframe)
        samples = sorted(self.imu + self.poses, key=lambda each: -each.arrival)
        for now in np.arange(0.01, self.duration, 0.01):
            while samples and samples[-1].arrival <= now:
                if isinstance(sample := samples.pop(), ImuSample):
                    self.estimator.add_imu(sample)
                elif innovation := self.estimator.add_pose(sample):
                    self.innovations.append(innovation)
            if estimate := self.estimator.estimate():
                self.estimates.append(estimate)
                if each_tick:
                    each_tick(self, estimate)
        return self

    def error(self, estimate):
        """Truth less estimate, in the order of `Estimator.covariance`."""
        position, velocity, rotation, _, _ = truth(estimate.time)
        return np.concatenate(
            [
                position - estimate.position,
                velocity - estimate.velocity,
                so3.log(rotation @ estimate.rotation.T),
                self.bias - np.concatenate([estimate.gyro_bias, estimate.accelerometer_bias]),
            ]
        )

    def errors(self, start=0.5, end=math.inf):
        return np.array([self.error(each) for each in self.estimates if start <= each.time < end])

    def worst(self, start=0.5, end=math.inf):
        """The largest errors of position, velocity and attitude."""
        return np.linalg.norm(self.errors(start, end)[:, :9].reshape(-1, 3, 3), axis=2).max(axis=0)

    def rejected(self):
        return [each.time for each in self.innovations if not each.accepted]


@pytest.fixture(scope="session")
def make_flight():
    return Flight
