"""What went wrong in a flight, in plain words, each with its time."""

from dataclasses import replace

from flightstack.analysis.findings import control, course, events, power, sensing
from flightstack.analysis.findings.finding import Finding
from flightstack.analysis.flight import Flight

__all__ = ["Finding", "find"]

_LISTED = 5  # of one kind; the rest are counted
_ALARMS_LISTED = 20
_CHECKS = (*events.CHECKS, *sensing.CHECKS, *power.CHECKS, *control.CHECKS, *course.CHECKS)


def find(flight: Flight) -> list[Finding]:
    """In order of time. Of a kind that keeps coming back, the worst few and a count.

    Of a part of a flight, those that reach into it.
    """
    whole = flight if flight.is_whole else Flight(flight.log)
    parts = [(step.start, step.end) for step in flight.chosen_steps if flight.step is not None]
    kinds: dict[str, list[Finding]] = {}
    for check in _CHECKS:
        for finding in check(whole):
            if any(finding.touches(*part) for part in parts or [(flight.start, flight.end)]):
                kinds.setdefault(finding.kind, []).append(finding)
    listed = []
    for kind, findings in kinds.items():
        ranked = sorted(findings, key=lambda each: (each.severity != "alarm", -each.size))
        alarms = sum(each.severity == "alarm" for each in ranked)
        count = min(alarms, _ALARMS_LISTED) + _LISTED
        count = count + 1 if len(ranked) == count + 1 else count  # a count of one saves no line
        listed += ranked[:count]
        if rest := sorted(ranked[count:], key=lambda finding: finding.time):
            text = f"{len(rest)} more findings ({kind}) since {rest[0].time:.2f} s."
            listed.append(replace(rest[-1], text=text))
    return sorted(listed, key=lambda finding: finding.time)
