import math
import runpy
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flightstack.config.airframe import Airframe
from flightstack.errors import InputError
from flightstack.estimation import Estimator
from flightstack.lie import so3
from flightstack.vehicle import ImuSample, PoseSample

TRACKING = (0.005, 0.06, 0.02)  # m, m/s, rad: the worst errors of a healthy flight
# The noise that the test flight really has. The filter measures the accelerometer's itself.
EXACT = {
    "gyro_noise": 0.02 * math.sqrt(0.004),
    "gyro_scale_noise": 0.0,
    "gyro_bias_walk": 1e-6,
    "accelerometer_noise": 1e-6,
    "accelerometer_bias_walk": 1e-6,
    "imu_offset": 0.0,
    "time_noise": 0.0,
    "time_offset": 0.0,
}


def stand(estimator, start, end, rotation, position=(0.0, 0.0, 0.0)):
    """Feed the noiseless samples of a vehicle that stands level."""
    for time in np.arange(start, end, 0.01).tolist():
        estimator.add_imu(ImuSample(time, time, np.zeros(3), np.array([0.0, 0.0, 9.81])))
        estimator.add_pose(PoseSample(time, time, np.array(position), rotation))


def normalised_errors(make_flight, seeds, **settings):
    """NEES per degree of freedom through the flip: of the whole state, then of each block."""
    rows, nis = [], []

    def score(flight, estimate):
        if 1.5 <= estimate.time < 2.1:
            error, covariance = flight.error(estimate), flight.estimator.covariance()
            parts = [slice(0, 15)] + [slice(first, first + 3) for first in range(0, 15, 3)]
            rows.append(
                [np.mean(error[p] * np.linalg.solve(covariance[p, p], error[p])) for p in parts]
            )

    for seed in range(seeds):
        flight = make_flight(seed, duration=2.1).run(score, **settings)
        nis += [each.nis / 6.0 for each in flight.innovations if each.time >= 1.5]
    return np.mean(rows, axis=0), np.mean(nis)


def test_covariance_is_consistent_with_the_errors_through_a_flip(make_flight):
    nees, nis = normalised_errors(make_flight, 24, **EXACT)
    assert nis == pytest.approx(1.0, abs=0.06)
    assert nees[0] == pytest.approx(1.0, abs=0.2)
    assert nees[1:] == pytest.approx(1.0, abs=0.35)


def test_default_settings_are_not_overconfident_through_a_flip(make_flight):
    nees, nis = normalised_errors(make_flight, 6)
    assert 0.3 < nees[0] < 1.1
    assert 0.5 < nis < 1.1


@pytest.mark.parametrize(
    ("imu_latency", "mocap_latency"), [(0.004, 0.012), (0.002, 0.06), (0.03, 0.003)]
)
def test_follows_a_flip_whichever_stream_is_late(make_flight, imu_latency, mocap_latency):
    flight = make_flight(imu_latency=imu_latency, mocap_latency=mocap_latency).run()
    assert flight.rejected() == []
    assert len(flight.innovations) > 290
    assert (flight.worst() < np.multiply(TRACKING, 1.5 if mocap_latency > 0.05 else 1.0)).all()
    assert flight.estimates[-1].time == flight.estimator.last_imu_time
    assert flight.estimator.converged


def test_learns_the_biases_and_removes_them(make_flight):
    flight = make_flight(duration=8.0).run()
    last = flight.estimates[-1]
    assert np.abs(flight.error(last)[9:12]).max() < 0.004
    assert np.abs(flight.error(last)[12:]).max() < 0.04
    sample = next(each for each in flight.imu if each.time == last.time)
    assert last.body_rates == pytest.approx(sample.gyro - last.gyro_bias)
    assert last.specific_force == pytest.approx(sample.accelerometer - last.accelerometer_bias)


@pytest.mark.parametrize("offset", [-0.008, 0.005])
def test_learns_an_error_in_the_capture_times(make_flight, offset):
    flight = make_flight().spoil("poses", 0.0, 9.0, time=lambda pose: pose.time - offset).run()
    assert flight.estimator.time_offset == pytest.approx(offset, abs=0.0006)
    assert flight.rejected() == []
    assert flight.worst(1.5)[2] < 0.04


@pytest.mark.parametrize("start", [1.0, 1.72])
@pytest.mark.parametrize("turn", [(0, 0, 90), (0, 0, 180), (90, 0, 0), (0, 90, 0), (0, 180, 0)])
def test_rejects_attitude_jumps(make_flight, start, turn):
    misfit = so3.exp(np.radians(turn))
    flight = make_flight(duration=2.4)
    flight.spoil("poses", start, start + 0.08, rotation=lambda pose: pose.rotation @ misfit).run()
    assert flight.rejected() == pytest.approx(start + 0.0023 + 0.01 * np.arange(8))
    assert (flight.worst() < np.multiply(TRACKING, 2.0)).all()


def test_flies_on_positions_while_the_markers_stay_mismatched(make_flight):
    misfit = so3.exp((math.pi, 0.0, 0.0))
    flight = make_flight(duration=5.0)
    flight.spoil("poses", 1.0, 9.0, rotation=lambda pose: pose.rotation @ misfit).run()
    assert flight.estimator.last_fused_time < 1.0
    assert (flight.worst() < (0.015, 0.15, 0.05)).all()


def test_rejects_frozen_poses(make_flight):
    flight = make_flight()
    last = flight.poses[99]
    flight.spoil(
        "poses", 1.0, 1.3, position=lambda _: last.position, rotation=lambda _: last.rotation
    ).run()
    assert len(flight.rejected()) == 30
    assert flight.worst()[0] < 0.025


def test_rejects_a_brief_jump_in_position_and_believes_a_lasting_one(make_flight):
    shift = np.array([0.0, 1.5, 0.0])
    flight = make_flight(duration=4.5)
    for start, end in ((1.0, 1.05), (2.5, 9.0)):
        flight.spoil("poses", start, end, position=lambda pose: pose.position + shift)
    flight.run()
    assert flight.worst(0.5, 2.5)[0] < 0.008
    assert flight.error(flight.estimates[-1])[:3] == pytest.approx(-shift, abs=0.005)
    assert flight.estimator.converged


@pytest.mark.parametrize("start", [1.0, 1.6])
def test_rejoins_after_a_gap_without_a_step(make_flight, start):
    def drifted(**settings):
        flight = make_flight().spoil("poses", start, start + 0.3)
        flight.spoil("imu", start, start + 0.3, accelerometer=lambda s: s.accelerometer + 0.5)
        flight.run(**settings)
        assert flight.rejected() == []
        assert (flight.worst(start + 0.8) < TRACKING).all()
        return np.linalg.norm(np.diff(flight.errors()[:, :3], axis=0), axis=1).max()

    assert drifted() < 0.005 < 0.015 < drifted(rejoin_time=0.0)


@pytest.mark.parametrize("start", [1.0, 1.55, 1.7, 1.85])
def test_bridges_an_imu_gap_on_poses(make_flight, start):
    flight = make_flight().spoil("imu", start, start + 0.15).run()
    assert flight.rejected() == []
    assert (flight.worst() < (0.015, 0.5, 0.12)).all()
    assert (flight.worst(start + 0.4) < TRACKING).all()
    assert np.diff([each.time for each in flight.estimates]).max() < 0.06


def test_takes_uneven_samples(make_flight):
    flight, random = make_flight(), np.random.default_rng(1)
    flight.imu = [each for each in flight.imu if random.random() > 0.3]
    flight.poses = [each for each in flight.poses if random.random() > 0.2]
    assert flight.run().rejected() == []
    assert (flight.worst() < np.multiply(TRACKING, 2.0)).all()


@pytest.mark.parametrize("known_range", [15.0, 34.9])
def test_follows_a_flip_beyond_the_gyros_range(make_flight, known_range):
    flight = make_flight().spoil("imu", 0.0, 9.0, gyro=lambda s: np.clip(s.gyro, -15.0, 15.0))
    flight.run(airframe=Airframe(gyro_range=known_range))
    assert flight.worst()[2] < (0.25 if known_range == 15.0 else 0.7)
    assert (flight.worst(2.6) < TRACKING).all()


def test_recovers_at_once_from_a_false_imu_burst(make_flight):
    flight = make_flight().spoil("imu", 1.0, 1.03, gyro=lambda _: np.array([30.0, 0.0, 0.0])).run()
    assert (flight.worst(1.3) < TRACKING).all()


def test_stops_with_the_vehicle_at_an_impact_that_the_accelerometer_clips():
    estimator, random, speeds = Estimator(), np.random.default_rng(0), []
    for tick in range(400):
        time = 0.004 * tick
        force = random.normal((0.0, 0.0, 48.0 if tick == 251 else 9.81), 0.1)
        estimator.add_imu(ImuSample(time, time, random.normal(0.0, 0.01, 3), force))
        if tick % 2 == 0:
            position = random.normal((0.0, 0.0, max(2.0 * (1.004 - time), 0.0)), 0.0005)
            innovation = estimator.add_pose(PoseSample(time, time, position, np.eye(3)))
            assert tick == 0 or innovation.accepted
        speeds.append(np.linalg.norm(estimator.estimate().velocity))
    assert speeds[250] == pytest.approx(2.0, abs=0.03)
    assert max(speeds[263:]) < 0.1
    assert np.abs(estimator.estimate().accelerometer_bias).max() < 0.1


def test_drops_a_wrong_first_pose(make_flight):
    misfit = so3.exp((0.0, 0.0, math.pi))
    flight = make_flight().spoil("poses", 0.0, 0.05, rotation=lambda p: p.rotation @ misfit).run()
    assert flight.worst(0.2)[2] < TRACKING[2]
    assert (flight.worst(1.8) < TRACKING).all()


def test_at_rest_believes_a_new_heading_but_not_a_tilt_against_gravity():
    estimator, turned = Estimator(), so3.exp((0.0, 0.0, 1.6))
    assert estimator.estimate() is None
    assert estimator.last_fused_time == -math.inf
    stand(estimator, 0.0, 1.0, np.eye(3))
    assert estimator.converged
    stand(estimator, 1.0, 3.0, so3.exp((1.6, 0.0, 0.0)))
    assert estimator.estimate().rotation == pytest.approx(np.eye(3), abs=1e-6)
    stand(estimator, 3.0, 5.0, turned)
    assert estimator.estimate().rotation == pytest.approx(turned, abs=1e-6)


def test_keeps_its_heading_in_a_hover_that_is_smooth_at_times():
    estimator, turned = Estimator(), so3.exp((0.0, 0.0, math.pi))
    stand(estimator, 0.0, 1.0, np.eye(3))
    for second in (1.0, 2.0, 3.0):
        twitch = ImuSample(second - 0.005, second, np.array([0.2, 0, 0]), np.array([0, 0, 9.81]))
        estimator.add_imu(twitch)
        stand(estimator, second, second + 0.999, turned)
    assert so3.angle_between(estimator.estimate().rotation, np.eye(3)) < 0.01


def test_does_not_converge_if_mocap_and_imu_disagree_about_up(make_flight):
    upside_down = so3.exp((math.pi, 0.0, 0.0))
    flight = make_flight(duration=1.5)
    flight.spoil("poses", 0.0, 9.0, rotation=lambda pose: pose.rotation @ upside_down).run()
    assert not flight.estimator.converged


@pytest.mark.parametrize("jump", [-100.0, 100.0])
def test_starts_over_when_the_clock_jumps(jump):
    estimator = Estimator()
    stand(estimator, 0.0, 1.0, np.eye(3))
    stand(estimator, jump, jump + 1.0, np.eye(3), (1.0, 2.0, 3.0))
    assert estimator.estimate().position == pytest.approx((1.0, 2.0, 3.0))
    assert estimator.converged


WILD = st.sampled_from([math.nan, math.inf, -math.inf, 1e300, -1e9, 1e5, 40.0, 1.0, 0.0])
SPOILT = st.sampled_from(["time", "gyro", "accelerometer", "position", "rotation"])


@settings(max_examples=30)
@given(st.lists(st.tuples(SPOILT, st.integers(0, 99), WILD), max_size=20))
def test_no_sample_poisons_it(make_flight, faults):
    flight = make_flight(duration=1.5)
    for name, index, value in faults:
        for stream in (flight.imu, flight.poses):
            if hasattr(sample := stream[index], name):
                wild = value if name == "time" else np.full_like(getattr(sample, name), value)
                stream[index] = replace(sample, **{name: wild})
    flight.run()
    for record in flight.estimates[::5] + flight.innovations[::5]:
        assert all(np.isfinite(value).all() for value in astuple(record))
    assert (flight.worst(1.4) < np.multiply(TRACKING, 2.0)).all()


def test_names_a_bad_marker_offset():
    with pytest.raises(InputError, match="marker_offset"):
        Estimator(marker_offset=(0.0, math.nan, 0.0))


def test_coasts_through_gaps_in_a_real_flight(shared_data):
    script = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "figures" / "estimator.py"))
    errors = script["gap_errors"](shared_data / script["RECORDING"])
    assert len(errors) == 18
    assert np.sqrt(np.mean(errors[:, 0] ** 2)) <= 0.012
