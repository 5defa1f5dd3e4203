"""The report's plots against time. Each gives its panels; those without data are dropped later."""

import math
from textwrap import fill

import numpy as np

from flightstack.analysis import signals
from flightstack.analysis.findings.sensing import NIS_MEAN, usual_nis
from flightstack.analysis.flight import Flight
from flightstack.analysis.flight_configuration import low_battery, setting
from flightstack.analysis.margins import clearances
from flightstack.analysis.plots import style
from flightstack.analysis.plots.panels import Panel, Trace, by_axis
from flightstack.analysis.track import track_of
from flightstack.arrays import Array
from flightstack.formatting import printable
from flightstack.log import Topic

RATE_NAMES = ("roll", "pitch", "yaw")

_NIS_BOUND = 16.81  # which 99% of a consistent filter's innovations stay below
_SIGNALS_MAX = 24
_SMOOTHING = 0.04  # s


def motion(flight: Flight) -> list[Panel]:
    def with_reference(field: str) -> list[Trace]:
        state, reference = flight.state, flight.log["/reference"]
        return by_axis(state.time, state.numbers(field, 3)) + by_axis(
            reference.time, reference.numbers(field, 3), dashed=True
        )

    return [
        Panel("position (m)", with_reference("position"), least_range=0.1),
        Panel("velocity (m/s)", with_reference("velocity"), least_range=0.1),
        Panel("tilt (°)", [Trace(flight.track.time, np.degrees(flight.track["tilt"]))]),
    ]


def tracking(flight: Flight) -> list[Panel]:
    log, track = flight.log, flight.track
    error = by_axis(track.time, 100.0 * (track["position"] - track["reference"]))
    length = Trace(track.time, 100.0 * track["error"], "length", style.INK)
    angle = np.degrees(signals.attitude_error(flight.state, log["/reference"]))
    estimate = track_of(log["/estimate"], log["/truth"])
    missed = 1e3 * (estimate["position"] - estimate["reference"])
    return [
        Panel("position error (cm)", [*error, length], least_range=1.0),
        Panel("attitude error (°)", [Trace(flight.state.time, angle)], least_range=1.0),
        Panel("estimate less\ntruth (mm)", by_axis(estimate.time, missed), least_range=1.0),
    ]


def rates(flight: Flight) -> list[Panel]:
    imu, command = flight.log["/imu"], flight.log["/command"]
    time, measured = imu.time, imu.numbers("gyro", 3)
    if not len(imu):
        time, measured = flight.track.time, flight.track["body_rates"]
    wanted = command.numbers("body_rates", 3)
    return [
        Panel(
            f"{name} rate (rad/s)",
            [
                Trace(time, measured[:, axis], "measured", style.AXIS_COLOURS[axis]),
                Trace(command.time, wanted[:, axis], "commanded", style.INK, "held"),
            ],
            least_range=0.5,
        )
        for axis, name in enumerate(RATE_NAMES)
    ]


def thrust(flight: Flight) -> list[Panel]:
    log = flight.log
    command, imu, motors = log["/command"], log["/imu"], log["/motors"]
    force = signals.smoothed(imu.time, imu.numbers("accelerometer", 3)[:, 2:], _SMOOTHING)
    felt = setting(log.airframe, "mass") * force[:, 0]
    commanded = command.numbers("thrust")
    # The floor's kick at touchdown is no thrust, and would flatten the rest.
    most = signals.peak(commanded)
    felt[(felt > 1.5 * most) | (felt < -0.5 * most)] = math.nan
    total = [
        Trace(imu.time, felt, "mass × IMU z", style.SKY),
        Trace(command.time, commanded, "commanded", style.ORANGE, "held"),
        _trace(log["/reference"], "thrust", "reference", style.INK, dashed=True),
    ]
    corners = ("front right", "rear right", "rear left", "front left")
    numbers, escs = (tuple(f"{noun} {place}" for place in range(1, 9)) for noun in ("motor", "ESC"))
    limit = (setting(log.airframe, "motor_force_max"), "limit")
    return [
        Panel("thrust (N)", total),
        Panel("throttle (%)", [_trace(log["/throttle"], "throttle", scale=100.0)], least_range=5.0),
        Panel("motors (N)", _motors(log["/truth"], "motor_forces", corners), [limit]),
        Panel("motors (%)", _motors(motors, "throttle", numbers, 100.0)),
        Panel("outputs (µs or\nDShot steps)", _motors(motors, "output", numbers)),
        Panel("ESC speeds\n(rad/s)", _motors(log["/motor_speeds"], "speed", escs)),
        Panel("estimated thrust\nper command", [_trace(command, "thrust_scale")], least_range=0.1),
    ]


def battery(flight: Flight) -> list[Panel]:
    pack, low = flight.log["/battery"], math.prod(low_battery(flight.log))
    return [
        Panel("voltage (V)", [_trace(pack, "voltage")], [(low, "low")], least_range=0.5),
        Panel("current (A)", [_trace(pack, "current")], least_range=1.0),
        Panel("charge (%)", [_trace(pack, "remaining", scale=100.0)], least_range=5.0),
        Panel(
            "autopilot's\nsupply (V)", [_trace(flight.log["/power"], "voltage")], least_range=0.5
        ),
    ]


def clearance(flight: Flight) -> list[Panel]:
    gaps = clearances(flight.state, flight.log["/body"], flight.scene)
    return [Panel("clearance (m)", [Trace(flight.state.time, gaps)], [(0.0, "touching")])]


def own_signals(flight: Flight) -> list[Panel]:
    """A panel for each number or array that the user's controller has named."""
    topic, panels = flight.log["/signals"], []
    numeric = [name for name, column in topic.fields.items() if column.dtype != object]
    for name in numeric[:_SIGNALS_MAX]:
        flat = Topic(topic.time, {name: topic[name].reshape(len(topic), -1)})
        values = flat.numbers(name, flat[name].shape[1])
        logged = np.isfinite(values).any(axis=1)  # not every tick need have every name
        time, columns = topic.time[logged], values[logged].T
        labels = [str(place) if len(columns) > 1 else "" for place in range(len(columns))]
        pens = style.AXIS_COLOURS if len(columns) == 3 else style.LOG_COLOURS
        traces = [Trace(time, *each) for each in zip(columns, labels, pens, strict=False)]
        panels.append(Panel(fill(printable(name), 18, max_lines=2, placeholder="…"), traces))
    return panels


def attitude(flight: Flight) -> list[Panel]:
    """Through the boldest manoeuvre only."""
    if flight.moment is None:
        return []
    state = flight.state.between(*flight.moment)
    reference = flight.log["/reference"].between(*flight.moment)
    flown, wanted = signals.rotations(state), signals.rotations(reference)
    own, other = signals.quaternions(state), signals.quaternions(reference)
    if len(own) and own[0, 0] < 0.0:
        own = -own
    if len(own) and len(other) and own[0] @ other[0] < 0.0:
        other = -other

    def both(first: Array, second: Array, names: str | tuple[str, ...]) -> list[Trace]:
        return by_axis(state.time, first, names) + by_axis(
            reference.time, second, names, dashed=True
        )

    # Upside down, noise would throw roll and yaw to and fro between ±180°.
    angles = (np.degrees(signals.euler_angles(flown)) + 165.0) % 360.0 - 165.0
    unit = (-1.1, 1.1)
    return [
        *(
            Panel(
                f"matrix: body {name}",
                both(flown[:, :, axis], wanted[:, :, axis], ("world x", "world y", "world z")),
                fixed_range=unit,
            )
            for axis, name in enumerate("xyz")
        ),
        Panel("quaternion", both(own, other, "wxyz"), fixed_range=unit),
        Panel("Euler angles (°)", by_axis(state.time, angles, RATE_NAMES)),
    ]


def solver(flight: Flight) -> list[Panel]:
    solves = flight.log["/solver"]
    failed = solves.select(solves.text("status") != "converged")

    def dots(field: str, scale: float = 1.0) -> list[Trace]:
        return [
            Trace(solves.time, scale * solves.numbers(field), kind="dots"),
            Trace(
                failed.time, scale * failed.numbers(field), "not converged", style.ALARM, "crosses"
            ),
        ]

    budget = (1e3 * setting(flight.log.rig, "control.solve_budget"), "budget")
    return [
        Panel("solve time (ms)", dots("seconds", 1e3), [budget], logarithmic=True),
        Panel("iterations", dots("iterations"), whole_numbers=True, least_range=3.0),
        Panel("KKT error", dots("kkt_error"), logarithmic=True),
    ]


def innovations(flight: Flight) -> list[Panel]:
    poses, ratios = flight.log["/innovation"], flight.log["/test_ratio"]
    rejected = poses.numbers("accepted") == 0.0
    fused, outliers = poses.select(~rejected), poses.select(rejected)

    def bounded(field: str, scale: float) -> list[Trace]:
        bound = 3.0 * scale * np.fmax.reduce(fused.numbers(f"{field}_deviation", 3), axis=1)
        band = Trace(fused.time, bound, "±3σ", style.GREY, "band")
        return [band, *by_axis(fused.time, scale * fused.numbers(field, 3))]

    nis = [
        Trace(fused.time, fused.numbers("nis"), "fused", style.SKY, "dots"),
        Trace(fused.time, usual_nis(fused.numbers("nis")), f"mean (ideal {NIS_MEAN:g})"),
        Trace(outliers.time, outliers.numbers("nis"), "rejected", style.ALARM, "crosses"),
    ]
    tests = [
        _trace(ratios, name, name, colour)
        for name, colour in zip(ratios.fields, style.LOG_COLOURS, strict=False)
    ]
    return [
        Panel("position (mm)", bounded("position", 1e3)),
        Panel("attitude (°)", bounded("attitude", math.degrees(1.0))),
        Panel("NIS", nis, [(_NIS_BOUND, "99% bound")], logarithmic=True),
        Panel("EKF2 test ratio", tests, [(1.0, "rejected above")]),
    ]


def biases(flight: Flight) -> list[Panel]:
    estimate = flight.log["/estimate"]
    gyro, force = estimate.numbers("gyro_bias", 3), estimate.numbers("accelerometer_bias", 3)
    return [
        Panel("gyro (mrad/s)", by_axis(estimate.time, 1e3 * gyro), least_range=1.0),
        Panel("accelerometer\n(m/s²)", by_axis(estimate.time, force), least_range=0.02),
    ]


def timing(flight: Flight) -> list[Panel]:
    log = flight.log
    streams = ((log["/mocap"], "mocap", style.ORANGE), (log["/imu"], "IMU", style.SKY))
    latency = [
        Trace(topic.time, 1e3 * (topic.numbers("arrival") - topic.time), name, colour)
        for topic, name, colour in streams
    ]
    latency.append(_trace(log["/link"], "round_trip", "link round trip", style.PURPLE, 1e3))
    spacing = [
        Trace(topic.time[:-1], 1e3 * np.diff(topic.time), name, colour, "dots")
        for topic, name, colour in streams
    ]
    ticks = [_trace(log["/tick"], "seconds", "work", style.ORANGE, 1e3)]
    if flight.summary.ticks and flight.summary.ticks.clock == "wall":
        ticks.append(_trace(log["/tick"], "period", "period", style.INK, 1e3))
    return [
        Panel("latency (ms)", latency, least_range=15.0),
        Panel("to the next\nsample (ms)", spacing, logarithmic=True),
        Panel("control tick\n(ms, wall clock)", ticks),
    ]


def _trace(
    topic: Topic,
    field: str,
    label: str = "",
    colour: str = style.INK,
    scale: float = 1.0,
    *,
    dashed: bool = False,
) -> Trace:
    values = scale * topic.numbers(field)
    return Trace(topic.time, values, label, colour, "dashed" if dashed else "line")


def _motors(topic: Topic, field: str, names: tuple[str, ...], scale: float = 1.0) -> list[Trace]:
    count = topic[field].shape[-1] if field in topic and topic[field].ndim == 2 else 0
    columns = scale * topic.numbers(field, count).T
    pens = zip(columns, names, style.LOG_COLOURS, strict=False)
    return [Trace(topic.time, *each) for each in pens if each[0].any()]
