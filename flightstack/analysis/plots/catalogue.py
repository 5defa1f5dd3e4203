"""The figures of a report, in order, with their captions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from matplotlib.figure import Figure

from flightstack.analysis.flight import Flight
from flightstack.analysis.plots import close_ups, histories
from flightstack.analysis.plots.panels import TimeAxis, stack
from flightstack.analysis.plots.space import path_figure
from flightstack.analysis.plots.spectrum import spectrum_figure
from flightstack.analysis.timeline import alarms_of
from flightstack.filenames import safe_name


@dataclass(frozen=True)
class Plate:
    name: str  # of its file and its anchor in the page
    title: str
    caption: str
    figure: Figure | None  # None if the log has nothing to draw


def plates_of(flight: Flight) -> Iterator[Plate]:
    """Drawn one at a time, as they are asked for."""
    whole = TimeAxis(*flight.span, flight.steps, alarms_of(flight.events))
    start, end = flight.moment or flight.span
    close = replace(whole, start=start, end=end)
    state = "Simulator truth" if "/truth" in flight.log else "The estimate"
    yield Plate(
        "path",
        "Path",
        f"{state}. In 3D, each snapshot shows the body's forward (red), left (green) and up (blue) "
        "axes, and the grey line is the path's shadow. The side view shows the boldest manoeuvre.",
        path_figure(flight),
    )
    yield Plate(
        "motion",
        "Motion",
        f"{state}, with the reference dashed. In every time plot, shading marks the steps, and an "
        "upright red line a fault or a change of the guard's state.",
        stack(histories.motion(flight), whole),
    )
    yield Plate(
        "tracking",
        "Tracking errors",
        f"{state} less the reference, in world axes.",
        stack(histories.tracking(flight), whole),
    )
    yield from _close_ups(flight)
    if "/signals" in flight.log:
        caption = "As the controller named them. The columns of an array count from 0."
        yield Plate("signals", "Signals", caption, stack(histories.own_signals(flight), whole))
    if flight.scene.solids or "/body" in flight.log:
        caption = "From the airframe to the nearest obstacle, gate frame, wall or ceiling."
        yield Plate("clearance", "Clearance", caption, stack(histories.clearance(flight), whole))
    yield Plate(
        "rates",
        "Body rates",
        "Commands as they were sent, and the gyro. Positive pitch is nose down.",
        stack(histories.rates(flight), whole),
    )
    yield Plate(
        "thrust",
        "Thrust",
        "What was asked of the motors, and what the log shows of their answer. The accelerometer "
        "is averaged over 40 ms.",
        stack(histories.thrust(flight), whole),
    )
    yield Plate("battery", "Battery", "The whole pack.", stack(histories.battery(flight), whole))
    yield Plate(
        "attitude",
        "Attitude close up",
        "The boldest manoeuvre as the columns of the rotation matrix, as a quaternion and as Euler "
        "angles, with the reference dashed. Through a flip the matrix returns to its start, the "
        "quaternion ends at its negative, and the Euler angles jump.",
        stack(histories.attitude(flight), close),
    )
    yield Plate(
        "response",
        "Response close up",
        "Rates and thrust in the same manoeuvre. The gap between command and answer is the command "
        "delay, the rate loop and the motor lag.",
        stack(histories.rates(flight) + histories.thrust(flight)[:1], close)
        if flight.moment and "/command" in flight.log
        else None,
    )
    yield Plate("solver", "Solver", "One dot a solve.", stack(histories.solver(flight), whole))
    yield Plate(
        "innovations",
        "Filter innovations",
        "Each fused pose less the filter's prediction, within the bound of its widest axis. NIS is "
        "the normalised innovation squared."
        if "/innovation" in flight.log
        else "Innovations of PX4's primary filter, as a share of their gates.",
        stack(histories.innovations(flight), whole),
    )
    yield Plate(
        "biases",
        "IMU biases",
        "As estimated, in body axes.",
        stack(histories.biases(flight), whole),
    )
    yield Plate(
        "timing",
        "Latency and timing",
        "Latency runs from the instant that a sample describes to its arrival.",
        stack(histories.timing(flight), whole),
    )
    yield Plate(
        "vibration",
        "Vibration",
        "The median spectrum over the flight. Anything above half the logged sample rate, as the "
        "rotors usually are, appears folded into this range.",
        spectrum_figure(flight),
    )


def _close_ups(flight: Flight) -> Iterator[Plate]:
    manoeuvres = close_ups.manoeuvres_of(flight)
    shown = close_ups.worst(flight, manoeuvres)
    for place, step in enumerate(manoeuvres, start=1):
        if step in shown:
            caption = f"From {step.start:.2f} to {step.end:.2f} s, with the reference dashed."
            if step is shown[0] and len(shown) < len(manoeuvres):
                caption += (
                    f" Of {len(manoeuvres)} manoeuvres, the {len(shown)} with the largest errors "
                    "are shown; --step, --start and --end choose others."
                )
            name = f"close-up-{place}-{safe_name(step.title)}"
            yield Plate(name, f"{step.title} close up", caption, close_ups.figure_of(flight, step))
