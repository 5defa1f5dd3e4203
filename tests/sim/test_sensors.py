import numpy as np
import pytest

from flightstack.config.airframe import load_airframe, shipped_airframes
from flightstack.lie import so3

PERFECT = dict.fromkeys(
    [
        f"{sensor}_{error}"
        for sensor in ("gyro", "accelerometer")
        for error in ("noise", "vibration", "bias", "scale_error")
    ]
    + [
        "mocap_position_noise",
        "mocap_attitude_noise",
        "mocap_outlier_share",
        "imu_alignment_error",
    ],
    0.0,
)


def test_at_rest_the_sensors_have_their_rates_latencies_and_noise(flight):
    resting = flight(mocap_latency=0.017, mocap_jitter=0, mocap_outlier_share=0).run(4.0)
    imu, poses = resting.imu, resting.poses
    assert np.diff([each.time for each in imu]) == pytest.approx(0.004)
    assert np.diff([each.time for each in poses[1:]]) == pytest.approx(0.01)
    assert [each.arrival - each.time for each in poses] == pytest.approx([0.017] * len(poses))
    assert max(each.arrival for each in imu + poses) <= resting.vehicle.now() + 1e-9
    force = np.array([each.accelerometer for each in imu])
    assert force.mean(axis=0) == pytest.approx((0, 0, 9.81), abs=0.3)
    assert force.std(axis=0) == pytest.approx(0.03, rel=0.15)
    assert np.std([each.gyro for each in imu], axis=0) == pytest.approx(0.003, rel=0.15)
    assert np.std([each.position for each in poses], axis=0) == pytest.approx(5e-4, rel=0.15)


def test_mocap_stamps_jitter_and_a_few_poses_are_far_off(flight):
    poses = flight(mocap_outlier_share=0.05).run(10.0).poses
    latency = np.array([each.arrival - each.time for each in poses])
    assert (latency.mean(), latency.std()) == pytest.approx((0.01, 5e-4), abs=6e-5)
    off = np.linalg.norm([each.position - (0, 0, 0.03) for each in poses], axis=1) > 0.004
    assert off.mean() == pytest.approx(0.05, abs=0.02)


def shaken(flight, airframe, load=1.0):
    """Gyro and accelerometer of a vehicle that is clamped to the floor, with its rotors steady."""
    world = flight(airframe=airframe.model_dump(), battery_drain_scale=0).world
    world.quadrotor.stuck, samples = True, []
    for _ in range(5000):
        throttle = airframe.throttle(load * airframe.weight, world.quadrotor.motors.battery.voltage)
        world.step((throttle,) * 4)
        samples += [np.ravel(world.imu_report)] if world.imu_report else []
    return np.array(samples[-1000:])


@pytest.mark.parametrize("name", shipped_airframes())
def test_vibration_has_its_stated_level_at_hover(flight, name):
    samples = shaken(flight, load_airframe(name))
    assert samples.std(axis=0) == pytest.approx([0.15] * 3 + [3.0] * 3, rel=0.2)


@pytest.mark.parametrize("load", [1.0, 1.5])
def test_the_tones_follow_the_rotors_and_alias(flight, load):
    racer = load_airframe("racer")
    frequency = np.sqrt(load * racer.weight / 4 / 1.55e-6) / (2 * np.pi)  # 176 and 215 Hz
    samples = shaken(flight, racer, load)
    power = np.abs(np.fft.rfft(samples - samples.mean(axis=0), axis=0)) ** 2
    assert np.fft.rfftfreq(1000, 0.004)[power.argmax(axis=0)] == pytest.approx(
        250 - frequency, abs=6
    )


def test_scale_and_alignment_differ_between_seeds(flight):
    keys = PERFECT | {"accelerometer_scale_error": 0.01, "imu_alignment_error": 0.02}
    force = [flight(seed=seed, **keys).run(0.02).imu[-1].accelerometer for seed in range(40)]
    assert np.std(force, axis=0) / 9.81 == pytest.approx((0.02, 0.02, 0.01), rel=0.35)


def test_biases_differ_between_seeds_by_their_stated_deviation(flight):
    biases = np.array([flight(seed=seed).world.imu.bias for seed in range(30)])
    assert (biases[:, :3].std(), biases[:, 3:].std()) == pytest.approx((0.005, 0.08), rel=0.25)


def test_a_perfect_imu_integrates_to_the_true_motion_through_a_flip(flight):
    flip = flight(imu_latency=0.0, **PERFECT).launch((0, 0, 3))
    flip.hold(0.02 - flip.vehicle.now() % 0.02, 2.0)
    rotation, velocity, first = flip.body.rotation, np.array(flip.body.velocity), len(flip.imu)
    flip.hold(0.5, 4.0, (3, -15, 1))
    for sample in flip.imu[first:]:
        half = so3.exp(0.002 * sample.gyro)
        velocity += 0.004 * (rotation @ half @ sample.accelerometer - (0, 0, 9.81))
        rotation = rotation @ half @ half
    assert so3.angle_between(rotation, flip.body.rotation) < 0.005
    assert velocity == pytest.approx(flip.body.velocity, abs=0.01)


def test_the_imu_clips(flight):
    limits = {"airframe": {"gyro_range": 10.0, "accelerometer_range": 20.0}}
    spun = flight(rig=limits, **PERFECT).launch(rates=(0, 0, -30)).hold(0.1, 9.0)
    assert spun.imu[-1].gyro[2] == pytest.approx(-10.0)
    assert spun.imu[-1].accelerometer[2] == pytest.approx(20.0, abs=1.0)


def test_mocap_sees_the_markers_not_the_centre_of_mass(flight):
    rig = {"mocap": {"marker_offset": [0.02, 0.0, 0.01]}}
    pose = flight(rig=rig, start_yaw_deg=90, **PERFECT).run(0.1).poses[-1]
    assert pose.position == pytest.approx((0, 0.02, 0.04), abs=1e-6)
    assert pose.rotation[:, 0] == pytest.approx((0, 1, 0), abs=1e-6)
