"""What went wrong in a flight, in plain words, each with its time."""

from dataclasses import replace

from flightstack.analysis.findings import control, events, sensing
from flightstack.analysis.findings.finding import Finding
from flightstack.analysis.flight import Flight

__all__ = ["Finding", "find"]

_LISTED = 5  # of one kind; the rest are counted
_ALARMS_LISTED = 20


def find(flight: Flight) -> list[Finding]:
    """In order of time. Of a kind that keeps coming back, the worst few and a count."""
    kinds: dict[str, list[Finding]] = {}
    for check in (*events.CHECKS, *sensing.CHECKS, *control.CHECKS):
        for finding in check(flight):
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
