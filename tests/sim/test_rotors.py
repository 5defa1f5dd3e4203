"""The rotors and the motors, held against another simulator and against a real vehicle."""

import numpy as np
import pytest
from scipy.signal import lfilter, savgol_filter

from flightstack.config.airframe import Airframe, load_airframe, shipped_airframes
from flightstack.sim.motors import Motors
from flightstack.sim.rotors import Rotors, hover_speed
from flightstack.sim.settings import SimSettings

STILL = (0.0, 0.0, 0.0)
YAW_SIGNS = np.array([-1, 1, -1, 1])


def peer_of(airframe, rotors):
    """RotorPy's vehicle. Its coefficients are per rotor and per rad/s."""
    multirotor = pytest.importorskip("rotorpy.vehicles.multirotor")
    (left, front, yaw_lever), speed = airframe.levers, hover_speed(airframe)
    corners = [(front, -left, 0), (-front, -left, 0), (-front, left, 0), (front, left, 0)]
    thrust = airframe.weight / 4 / speed**2
    return multirotor.Multirotor(
        multirotor.quad_params
        | dict(zip(("c_Dx", "c_Dy", "c_Dz"), rotors.frame_drag, strict=True))
        | {
            "rotor_pos": {f"r{index}": np.array(each) for index, each in enumerate(corners)},
            "rotor_directions": YAW_SIGNS,
            "k_eta": thrust,
            "k_m": thrust * yaw_lever,
            "k_d": airframe.drag[0] / 4 / speed,
            "k_z": airframe.drag[2] / 4 / speed,
            "k_h": rotors.translational_lift / 4,
            "k_flap": -rotors.flapping[0] / 4 / speed,  # its sign is the opposite
        }
    )


@pytest.mark.parametrize("name", shipped_airframes())
def test_the_wrench_is_rotorpys(name):
    # RotorPy has one flapping coefficient, and its rotors have no inertia.
    airframe = load_airframe(name)
    air = airframe.aerodynamics.model_copy(update={"flapping": (0.002 * airframe.mass,) * 2})
    airframe = airframe.model_copy(update={"aerodynamics": air, "yaw_lead": 0.0})
    rotors, random = Rotors(airframe, SimSettings()), np.random.default_rng(0)
    peer = peer_of(airframe, rotors)
    for _ in range(100):
        speeds, (airspeed, rates) = random.uniform(0.2, 2.0, 4), random.normal(0, 8, (2, 3))
        theirs = peer.compute_body_wrench(rates, speeds * hover_speed(airframe), airspeed)
        ours = rotors.wrench(speeds, 0.0, airspeed, rates)
        assert np.ravel(ours) == pytest.approx(np.ravel(theirs), rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("name", ["crazyflie", "hummingbird"])
def test_the_shipped_numbers_are_the_published_ones(name):
    theirs = pytest.importorskip(f"rotorpy.vehicles.{name}_params").quad_params
    ours = load_airframe(name)
    speeds = 4 * hover_speed(ours)
    assert (ours.mass, *ours.inertia, ours.lever, ours.motor_lag) == pytest.approx(
        [theirs[key] for key in ("mass", "Ixx", "Iyy", "Izz")]
        + [theirs["rotor_pos"]["r1"][0], theirs["tau_m"]],
        rel=2e-3,
    )
    assert (ours.yaw_lever, ours.motor_force_max, *ours.drag[1:]) == pytest.approx(
        (
            theirs["k_m"] / theirs["k_eta"],
            theirs["k_eta"] * theirs["rotor_speed_max"] ** 2,
            theirs["k_d"] * speeds,
            theirs["k_z"] * speeds,
        ),
        rel=3e-3,
    )


def test_at_hover_drag_is_the_files_and_the_side_that_meets_the_air_rises():
    rotors = Rotors(
        Airframe(drag=(0.05, 0.07, 0.02)), SimSettings(frame_drag_scale=0, lift_scale=0)
    )
    force, (roll, pitch, _) = rotors.wrench((1, 1, 1, 1), 0.0, (1, 2, 3), STILL)
    assert force == pytest.approx((-0.05, -0.14, Airframe().weight - 0.06))
    assert roll > 0 > pitch


def test_the_rotors_angular_momentum_is_taken_from_the_body():
    airframe, speeds, rates = Airframe(yaw_lead=0.05), np.array([1, 1.4, 0.9, 1.2]), (3, -5, 2)
    heavy, light = (Rotors(airframe, SimSettings(yaw_lead_scale=each)) for each in (1, 0))
    # A lead of J / (2·k·Ω), for a drag torque of k·Ω². Each rotor turns against its torque.
    per_speed = -YAW_SIGNS * 0.05 * 2 * airframe.yaw_lever * airframe.weight / 4
    gains = np.array([2.0, 7.0, -1.0, 3.0])
    expected = -np.cross(rates, (0, 0, per_speed @ speeds)) - (0, 0, per_speed @ gains)
    torques = [each.wrench(speeds, YAW_SIGNS @ gains, STILL, rates)[1] for each in (heavy, light)]
    assert np.subtract(*torques) == pytest.approx(expected)


@pytest.fixture(params=range(4))
def steps(request, shared_data):
    """Throttles, rotor speeds over that of hover, and gyro of a real vehicle, at 500 Hz.

    It has been thrown up, steps each motor in turn, and recovers.
    """
    with np.load(shared_data / "indiflight" / "indiflight_500hz.npz") as file:
        rows = file[list(file)[request.param]].astype(float)
    launch = np.argmax(rows[:, 1:5].min(axis=1) > 0.5)
    hover = np.median(rows[launch + 1200 : launch + 1800, 5:9])
    rows = rows[launch + 250 : launch + 1000]
    order = np.array([1, 0, 2, 3])  # its first motor is the rear-right one
    return rows[:, 1 + order], rows[:, 5 + order] / hover, rows[:, 9:12]


def test_the_motors_follow_real_ones_better_than_a_lag_in_force_does(steps):
    throttle, speeds, _ = steps
    lag, late = 0.0215, np.vstack([throttle[:1], 0.5 * (throttle[1:] + throttle[:-1])])
    # The steady speed of each throttle is the speed controllers' business, so it is fitted.
    terms = np.stack([np.ones_like(late), np.sqrt(late), late], axis=-1)
    led = speeds + lag * savgol_filter(speeds, 7, 2, deriv=1, delta=0.002, axis=0)
    steady = terms @ np.linalg.lstsq(terms.reshape(-1, 3), led.ravel())[0]

    airframe = Airframe(motor_lag=lag, thrust_curve={"voltage_exponent": 0})
    motors, ours = Motors(airframe, SimSettings()), []
    motors.speeds = tuple(speeds[0])
    for command in steady**2 * airframe.weight / airframe.thrust_max:
        ours.append(motors.speeds)
        for _ in range(2):
            motors.step(tuple(command))
    keep = np.exp(-0.002 / lag)
    in_force = lfilter([0, 1 - keep], [1, -keep], steady**2 - speeds[0] ** 2, 0) + speeds[0] ** 2
    error, other = (np.std(force - speeds**2) for force in (np.square(ours), in_force))
    assert error < 0.08 * np.mean(speeds**2)
    assert error < 0.85 * other


def test_the_typical_yaw_lead_explains_a_real_vehicles_yaw(steps):
    _, speeds, gyro = steps
    smooth, spin_up, turning = (
        savgol_filter(values, 11, 2, deriv=order, delta=0.002, axis=0)
        for values, order in ((speeds, 0), (speeds, 1), (gyro[:, 2], 1))
    )

    def residual(yaw_lead_scale):
        rotors = Rotors(Airframe(motor_lag=0.0215), SimSettings(yaw_lead_scale=yaw_lead_scale))
        pairs = zip(smooth, spin_up @ YAW_SIGNS, strict=True)
        torque = [rotors.wrench(*pair, STILL, STILL)[1][2] for pair in pairs]
        terms = np.column_stack([torque, gyro[:, 0] * gyro[:, 1], np.ones(len(gyro))])
        return np.std(turning - terms @ np.linalg.lstsq(terms, turning)[0])

    assert residual(1.0) < 0.5 * residual(0.0)
