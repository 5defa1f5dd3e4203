"""The pre-flight list, for a terminal."""

import textwrap
from collections.abc import Sequence

from flightstack.vehicle import Check

_WIDTH = 100


def format_checks(checks: Sequence[Check]) -> str:
    """One line a check, and under each failure its remedy."""
    column = max((len(check.name) for check in checks), default=0)
    indent = " " * (column + 8)
    lines = []
    for check in checks:
        verdict = "ok" if check.passed else "FAIL"
        lines.append(f"{verdict:<4}  {check.name:<{column}}  {check.finding}")
        if check.remedy and not check.passed:
            remedy = f"Fix: {check.remedy}"
            lines += textwrap.wrap(remedy, _WIDTH, initial_indent=indent, subsequent_indent=indent)
    return "\n".join(lines)
