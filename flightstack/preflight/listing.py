"""The pre-flight list, for a terminal."""

import textwrap
from collections.abc import Sequence

from flightstack.vehicle import Check

_WIDTH = 100


def format_checks(checks: Sequence[Check]) -> str:
    """One line a check, and under each failure or warning its remedy."""
    verdicts = [_verdict(check) for check in checks]
    margin = max(map(len, ["FAIL", *verdicts]))
    column = max((len(check.name) for check in checks), default=0)
    indent = " " * (margin + column + 4)
    lines = []
    for verdict, check in zip(verdicts, checks, strict=True):
        lines.append(f"{verdict:<{margin}}  {check.name:<{column}}  {check.finding}")
        if check.remedy and (check.warning or not check.passed):
            remedy = f"{'Advice' if check.passed else 'Fix'}: {check.remedy}"
            lines += textwrap.wrap(remedy, _WIDTH, initial_indent=indent, subsequent_indent=indent)
    return "\n".join(lines)


def _verdict(check: Check) -> str:
    if not check.passed:
        return "FAIL"
    return "WAIVED" if check.waived else "warn" if check.warning else "ok"
