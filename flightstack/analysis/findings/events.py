"""Findings that the log states outright."""

import math
import re
from collections.abc import Iterator
from itertools import zip_longest

import numpy as np

from flightstack.analysis.findings.finding import Finding, Severity, duration
from flightstack.analysis.flight import Flight
from flightstack.analysis.timeline import Event

_HARD_TOUCHDOWN = 1.5  # m/s
_GUARD_SEVERITY: dict[str, Severity] = {
    "coasting": "warning",
    "following_plan": "warning",
    "landed": "note",
}
_SAME_SWITCH = 1.0  # s
_FAILURES = {
    "alt": "the height",
    "ext": "its external trigger",
    "arm_escs": "an ESC that failed or did not arm",
    "battery": "the battery",
    "imbalanced_prop": "an imbalanced propeller",
}
_SERIOUS_LEVELS = ("warning", "error", "critical", "alert", "emergency")  # PX4's
_SERIOUS_WORDS = ("fail", "denied", "lost", "reject", "kill", "terminat", "critical", "low batt")


def _completeness(flight: Flight) -> Iterator[Finding]:
    if not flight.log.complete:
        text = "The log is incomplete: it was cut short or damaged. This is what it holds."
        end = flight.log.span[1]
        if "/status" in flight.log and flight.is_flying(np.array([end]))[0]:
            text = "The log is incomplete: it ends in flight, as after a loss of power or a reboot."
        yield Finding(end, "warning", "incomplete", text)


def _events(flight: Flight) -> Iterator[Finding]:
    crashed = any(event.kind == "crash" for event in flight.events)
    for event in flight.events:
        if (verdict := _judge(event)) and not (crashed and event.kind == "touchdown"):
            yield Finding(event.time, verdict[0], event.kind, f"{verdict[1].rstrip('.')}.")


def _judge(event: Event) -> tuple[Severity, str] | None:
    name = event.name.replace("_", " ")
    said = f"{name} ({event.detail})" if event.detail else name
    match event.kind:
        case "crash":
            return "alarm", f"The vehicle crashed: {event.detail}"
        case "failsafe":
            return "alarm", f"The autopilot's failsafe {name}"
        case "fault":
            return "note", f"The simulator injected {event.name} {event.detail}".rstrip()
        case "operator":
            return "warning", f"The operator stepped in: {said}"
        case "log":
            return "warning", f"The log has a gap: {event.detail}"
        case "hard fault":
            text = "The autopilot crashed with a hard fault, at this log's end or after it"
            return "alarm", f"{text}: {event.detail}"
        case "touchdown" if event.speed > _HARD_TOUCHDOWN:
            return "alarm", f"The vehicle hit the ground at {event.speed:.1f} m/s"
    return None


def _px4_flags(flight: Flight) -> Iterator[Finding]:
    times = np.array([event.time for event in flight.events])
    states = zip(flight.events, flight.is_armed(times), flight.is_flying(times), strict=True)
    switches = [
        each.time for each in flight.events if (each.kind, each.name) == ("filter", "switch")
    ]
    for event, armed, flying in states:
        time, detail = event.time, event.detail
        match event.kind, event.name:
            case "failure", "motor":
                text = (
                    f"PX4's failure detector found a failed motor{f': {detail}' if detail else ''}."
                )
                yield Finding(time, "alarm", "motor failure", text)
            case "failure", name if armed:
                text = f"PX4's failure detector tripped on {_FAILURES.get(name, name)}."
                yield Finding(time, "alarm", "failure detector", text)
            case "loss", _ if flying:
                yield Finding(time, "warning", "loss", f"The autopilot lost {detail} in flight.")
            case "filter", "switch":
                text = f"PX4 switched its primary filter {detail}."
                yield Finding(time, "warning" if armed else "note", "filter switch", text)
            case "filter", "fault" if armed:
                text = f"PX4's primary filter reported a fault ({detail})."
                yield Finding(time, "warning", "filter fault", text)
            # A switch resets everything, and the heading is aligned after every take-off.
            case "filter", "reset" if flying and detail != "heading":
                if all(abs(time - switch) > _SAME_SWITCH for switch in switches):
                    text = f"PX4's filter reset its {detail} in flight."
                    yield Finding(time, "warning", "filter reset", text)


def _guard(flight: Flight) -> Iterator[Finding]:
    """A state that gave way to normal flight again is one finding, with its length."""
    changes = [event for event in flight.events if event.kind == "guard"]
    for event, after in zip_longest(changes, changes[1:]):
        if event.name != "flying":
            seconds = after.time - event.time if after and after.name == "flying" else math.inf
            lasting = f" for {duration(seconds)}" if seconds < math.inf else ""
            text = f"The guard went to {event.name}{lasting}: {event.detail}".rstrip(":. ") + "."
            yield Finding(
                event.time, _GUARD_SEVERITY.get(event.name, "alarm"), "guard", text, seconds
            )


def _autopilot(flight: Flight) -> Iterator[Finding]:
    repeats: dict[str, list[Event]] = {}
    for event in flight.events:
        text = event.detail or event.name
        serious = event.name in _SERIOUS_LEVELS or any(w in text.lower() for w in _SERIOUS_WORDS)
        if event.kind == "autopilot" and serious:
            repeats.setdefault(re.sub(r"\d+ ms", "", text), []).append(event)
    for events in repeats.values():
        text, times = events[0].detail or events[0].name, [event.time for event in events]
        again = f" ({len(times)} times, the last at {times[-1]:.2f} s)" if times[1:] else ""
        yield Finding(times[0], "warning", "autopilot", f"The autopilot said: “{text}”{again}.")


CHECKS = (_completeness, _events, _px4_flags, _guard, _autopilot)
