"""What went wrong in a flight, in plain words, each with its time."""

from dataclasses import replace

from flightstack.analysis.findings import control, events, sensing
from flightstack.analysis.findings.finding import Finding
from flightstack.analysis.flight import Flight

__all__ = ["Finding", "find"]

_LISTED = 5  # of one kind; the rest are counted
_ALWAYS_LISTED = ("guard", "failsafe", "operator")


def find(flight: Flight) -> list[Finding]:
    """In order of time. Of a kind that keeps coming back, the worst few and a count."""
    kinds: dict[str, list[Finding]] = {}
    for check in (*events.CHECKS, *sensing.CHECKS, *control.CHECKS):
        for finding in check(flight):
            kinds.setdefault(finding.kind, []).append(finding)
    listed = []
    for kind, findings in kinds.items():
        ranked = sorted(findings, key=lambda finding: -finding.size)
        count = len(ranked) if len(ranked) <= _LISTED + 1 or kind in _ALWAYS_LISTED else _LISTED
        listed += ranked[:count]
        if rest := sorted(ranked[count:], key=lambda finding: finding.time):
            text = f"{len(rest)} more findings ({kind}) between here and {rest[-1].time:.2f} s."
            listed.append(replace(rest[0], text=text))
    return sorted(listed, key=lambda finding: finding.time)
