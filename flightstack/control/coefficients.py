"""The numbers of the controller's model: those that a flight refines, and how sure the file is.

Forces are per unit of mass and torques per unit of inertia, so that one set of doubts suits every
size of vehicle. A rotor's speed s is 1 at hover, and its force is s² times a quarter of the weight.
"""

import math

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import Airframe
from flightstack.control.kernel import Layout

LEARNT = {
    "force": 3,  # m/s², world: what nothing else explains
    "torque": 3,  # rad/s², body: likewise
    "delay": 1,  # s, from sending a command until it takes hold
    "log_lag": 1,  # of the rotors' time constant in seconds
    "log_effect": 3,  # of the angular acceleration that the motors give, over the file's
    "yaw_lead": 1,  # s
    "imbalance": 3,  # rad/s² at hover thrust, as from an off-centre battery
    "damping": 3,  # 1/s at hover
    "flapping": 2,  # rad/s² per m/s at hover
    "thrust_scale": 1,  # the acceleration that the rotors give at hover, over the file's
    "thrust_bend": 1,  # by how much more at full thrust, where the mixer gives way to vibration
    "curvature": 1,  # of the thrust curve, which also changes the motors' torque with the load
    "thrust_tilt": 2,  # rad, of the thrust towards body x and y
    "rotor_drag": 3,  # 1/s at hover
    "frame_drag": 3,  # 1/m
    "lift": 1,  # 1/m
    "wind": 2,  # m/s, world
}
COEFFICIENTS = Layout(
    **LEARNT,
    open_voltage=1,  # of the battery without load, over the reference voltage
    sag=1,  # its drop at hover, likewise
    voltage_exponent=1,
    stated_curvature=1,  # by which a command becomes a throttle
    load_max=1,  # full thrust at the reference voltage, over the weight
    authority=3,  # rad/s² for a unit of s² moved from two rotors to the other two
    spin_per_throttle=3,  # rad/s², by which the rate loop's gains are converted
    coupling=3,  # of Euler's equations
    gain=3,
    integral_gain=3,
    derivative_gain=3,
    gyro_delay=1,  # s, of the autopilot's filter
)
LEARNT_SIZE = sum(LEARNT.values())

DELAY_MAX = 0.25  # s

_TYPICAL_YAW_LEAD = 2.0  # motor lags


def stated(airframe: Airframe, delay: float) -> Array:
    """The coefficients as the airframe file has them."""
    air, loop, mass = airframe.aerodynamics, airframe.rate_loop, airframe.mass
    inertia, (x, y, z) = np.array(airframe.inertia), airframe.inertia
    (roll, pitch, _), (drag_x, drag_y, drag_z) = airframe.levers, airframe.drag
    damping = (drag_z * roll**2, drag_z * pitch**2, drag_x * roll**2 + drag_y * pitch**2)
    lead = airframe.yaw_lead
    return COEFFICIENTS.join(
        delay=delay,
        log_lag=math.log(airframe.motor_lag),
        yaw_lead=_TYPICAL_YAW_LEAD * airframe.motor_lag if lead is None else lead,
        damping=damping / inertia,
        flapping=(air.flapping or 0.0) / inertia[:2],
        thrust_scale=1.0,
        rotor_drag=np.divide(airframe.drag, mass),
        frame_drag=np.divide(air.frame_drag or 0.0, mass),
        lift=(air.translational_lift or 0.0) / mass,
        open_voltage=1.0,
        voltage_exponent=airframe.thrust_curve.voltage_exponent,
        curvature=airframe.thrust_curve.curvature,
        stated_curvature=airframe.thrust_curve.curvature,
        load_max=airframe.thrust_max / airframe.weight,
        authority=_authority(airframe),
        spin_per_throttle=airframe.levers / inertia * airframe.thrust_max * airframe.hover_slope,
        coupling=((y - z) / x, (z - x) / y, (x - y) / z),
        gain=loop.gain,
        integral_gain=loop.integral_gain,
        derivative_gain=loop.derivative_gain,
        gyro_delay=math.sqrt(2.0) / (math.tau * loop.gyro_cutoff),
    )


def doubts(airframe: Airframe) -> Array:
    """The standard deviation of each learnt coefficient before a flight."""
    air, authority = airframe.aerodynamics, _authority(airframe)

    def if_silent(value: object, deviation: float) -> float:
        return deviation if value is None else 0.3 * deviation

    return COEFFICIENTS.join(
        force=0.3,
        torque=0.005 * authority,
        delay=0.025,
        log_lag=0.35,
        log_effect=0.2,
        yaw_lead=if_silent(airframe.yaw_lead, 0.02 + 1.5 * airframe.motor_lag),
        imbalance=0.08 * authority,
        damping=1.0,
        flapping=if_silent(air.flapping, 0.03) * authority[:2],
        thrust_scale=0.15,
        thrust_bend=0.04,
        curvature=0.15,
        thrust_tilt=0.015,
        rotor_drag=0.1,
        frame_drag=if_silent(air.frame_drag, 0.02),
        lift=if_silent(air.translational_lift, 0.02),
        wind=1.0,
    )[:LEARNT_SIZE]


def drifts(airframe: Airframe) -> Array:
    """The deviation by which each learnt coefficient may wander in a second."""
    authority = _authority(airframe)
    return COEFFICIENTS.join(
        force=0.3,
        torque=0.01 * authority,
        delay=0.0005,
        log_lag=0.005,
        log_effect=0.005,
        imbalance=0.002 * authority,
        flapping=0.0003 * authority[:2],
        thrust_scale=0.01,
        thrust_bend=0.003,
        rotor_drag=0.003,
        frame_drag=0.0003,
        lift=0.0003,
        wind=0.1,
    )[:LEARNT_SIZE]


def bounds(airframe: Airframe) -> tuple[Array, Array]:
    """The least and the most that is believed of each learnt coefficient."""
    lower, upper = np.full((2, LEARNT_SIZE), [[-math.inf], [math.inf]])
    authority = _authority(airframe)
    for name, (least, most) in {
        "force": (-20.0, 20.0),
        "torque": (-authority, authority),
        "delay": (0.0, DELAY_MAX),
        "log_lag": (math.log(0.002), math.log(0.3)),
        "log_effect": (-1.2, 1.2),
        "yaw_lead": (0.0, 0.5),
        "thrust_scale": (0.4, 2.0),
        "thrust_bend": (-0.3, 0.3),
        "curvature": (-0.5, 1.0),
    }.items():
        lower[COEFFICIENTS[name]], upper[COEFFICIENTS[name]] = least, most
    return lower, upper


def _authority(airframe: Airframe) -> Array:
    return airframe.weight * np.divide(airframe.levers, airframe.inertia)
