import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from flightstack.arrays import ZERO
from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.lie import so3
from flightstack.sim.body import Body
from flightstack.sim.ticks import MOTORS_OFF, TICK

AIRFRAME = Airframe()
LEVEL, HIGH = (0, 0, 0, 1), (0, 0, 100)
STILL_AIR = {"turbulence": 0.0}


def steps(quadrotor, seconds, throttles):
    for _ in range(round(seconds / TICK)):
        quadrotor.step(throttles)


def energy(body, inertia=AIRFRAME.inertia):
    moving = body.mass * np.dot(body.velocity, body.velocity) + np.dot(
        inertia, np.square(body.rates)
    )
    return 0.5 * moving + body.mass * GRAVITY * body.position[2]


@pytest.mark.parametrize("torque", [ZERO, (2e-3, -3e-3, 1e-3)])
def test_a_tumble_matches_an_independent_integration(torque):
    mass, inertia, force, rates = 0.28, np.array([4e-4, 5e-4, 8e-4]), (0.2, -0.1, 3.0), (25, 3, 5)

    def slope(_, state):
        velocity, rotation, spin = state[3:6], state[6:15].reshape(3, 3), state[15:]
        turning = np.cross(rotation, spin)  # each row: R ω̂
        acceleration = rotation @ force / mass - (0, 0, GRAVITY)
        euler = (torque - np.cross(spin, inertia * spin)) / inertia
        return np.concatenate([velocity, acceleration, turning.ravel(), euler])

    start = np.concatenate([HIGH, (5, 0, 0), np.eye(3).ravel(), rates])
    end = solve_ivp(slope, (0, 0.5), start, rtol=1e-10, atol=1e-12).y[:, -1]
    body = Body(mass, tuple(inertia), (0.06, 0.06, 0.03), ZERO, 0.0)
    body.place(HIGH, LEVEL, (5, 0, 0), rates)
    for _ in range(500):
        body.step(force, torque)
    body.close()
    assert so3.angle_between(body.rotation, end[6:15].reshape(3, 3)) < math.radians(1.0)
    assert body.rates == pytest.approx(end[15:], abs=0.25)
    assert body.velocity == pytest.approx(end[3:6], abs=0.01)
    assert body.position == pytest.approx(end[:3], abs=0.003)


def test_drag_removes_energy_at_every_attitude(flight):
    rough, smooth = (flight(drag_scale=each, **STILL_AIR).world.quadrotor for each in (1.0, 0.0))
    random = np.random.default_rng(0)
    for quaternion in Rotation.random(200, rng=random).as_quat():
        velocity = tuple(random.normal(0, 4, 3))
        for quadrotor in (rough, smooth):
            quadrotor.body.place(HIGH, tuple(quaternion), velocity)
            steps(quadrotor, 0.01, MOTORS_OFF)
        least_power = min(rough.rotors.frame_drag) * np.linalg.norm(velocity) ** 3
        assert energy(smooth.body) - energy(rough.body) > 0.8 * least_power * 0.01


def test_wind_carries_the_vehicle_along_whatever_its_heading(flight):
    quadrotor = flight(wind=[0, 2, 0], start_yaw_deg=70, **STILL_AIR).world.quadrotor
    quadrotor.body.place(HIGH, quadrotor.body.quaternion_xyzw)
    quadrotor.motors.speeds = (1.0,) * 4
    steps(quadrotor, 0.01, (AIRFRAME.throttle(AIRFRAME.weight, 12.0),) * 4)
    assert quadrotor.body.velocity[:2] == pytest.approx((0, 0.0052), abs=3e-4)


@pytest.mark.parametrize("motor", range(4))
def test_each_motor_turns_the_body_as_the_airframe_says(flight, motor):
    frame = {"lever": [0.05, 0.03], "yaw_lead": 0}
    quadrotor = flight(airframe=frame, drag_scale=0, inertia_scale=[1, 1.2, 1.1]).world.quadrotor
    quadrotor.body.place(HIGH, LEVEL)
    steps(quadrotor, 0.005, tuple(np.eye(4)[motor]))
    impulse = AIRFRAME.mass * (quadrotor.body.velocity[2] + 0.005 * GRAVITY)
    momentum = np.multiply(AIRFRAME.inertia, (1, 1.2, 1.1)) * quadrotor.body.rates
    assert momentum / impulse == pytest.approx(Airframe(**frame).allocation[:3, motor], rel=0.01)


def test_a_centre_of_mass_ahead_and_to_the_left_drops_the_nose_and_the_left_side(flight):
    quadrotor = flight(center_of_mass=[0.003, 0.003, 0]).world.quadrotor
    quadrotor.body.place(HIGH, LEVEL)
    steps(quadrotor, 0.1, (0.2,) * 4)
    nose_height, left_height, _ = quadrotor.body.rotation[2]
    assert nose_height < -0.01
    assert left_height < -0.01


@pytest.mark.parametrize("scale", [1.0, 1.6])
def test_the_rotors_speed_lags(flight, scale):
    quadrotor = flight(motor_lag_scale=scale).world.quadrotor
    steps(quadrotor, scale * AIRFRAME.motor_lag, (0.1,) * 4)
    early = quadrotor.motors.speeds[0]
    steps(quadrotor, 0.4, (0.1,) * 4)
    assert early / quadrotor.motors.speeds[0] == pytest.approx(1 - math.exp(-1), abs=0.01)


def test_the_battery_sags_drains_and_weakens_the_motors(flight):
    quadrotor = flight().world.quadrotor
    battery = quadrotor.motors.battery
    rested, charge = battery.voltage, battery.charge
    quadrotor.body.place(HIGH, LEVEL)
    steps(quadrotor, 0.5, (1.0,) * 4)
    assert rested - battery.voltage == pytest.approx(0.045 * battery.current, rel=0.05)
    assert charge - battery.charge == pytest.approx(0.5 * battery.current / 3600 / 0.65, rel=0.1)
    assert sum(quadrotor.motors.forces) == pytest.approx(
        12 * (battery.voltage / 11.4) ** 1.5, rel=0.01
    )


def test_the_floor_adds_thrust_only_nearby(flight):
    def lift(height):
        quadrotor = flight(drag_scale=0).world.quadrotor
        quadrotor.body.place((0, 0, height), LEVEL)
        steps(quadrotor, 0.01, (0.5,) * 4)
        return quadrotor.body.specific_force[2] / (GRAVITY * quadrotor.motors.load)

    assert 1.03 < lift(0.05) < 1.2
    assert lift(1.0) == pytest.approx(1.0, abs=1e-3)


def test_it_rests_where_the_rig_puts_it(flight):
    arena = {"arena": {"floor_center": [10, 0, -1]}}
    resting = flight(rig=arena, start_position=[11, -2], start_yaw_deg=120).run(0.5)
    assert resting.body.position == pytest.approx((11, -2, -0.97), abs=1e-3)
    assert so3.heading(resting.body.rotation) == pytest.approx(math.radians(120))
    assert resting.vehicle.close() is None


def test_the_simulated_airframe_may_differ_from_the_controllers(flight):
    heavy = flight(airframe={"mass": 0.3}, mass_scale=1.1, drag_scale=0).launch()
    heavy.hold(0.3, 3.0)
    assert heavy.rig.airframe.mass == 0.21
    assert heavy.body.specific_force[2] == pytest.approx(3.0 / 0.33, rel=0.02)
