"""The checks before a flight. None of them arms the vehicle or changes a setting."""

from flightstack.preflight.checks import run_checks
from flightstack.preflight.listing import format_checks
from flightstack.preflight.tilt import run_tilt_checks

__all__ = ["format_checks", "run_checks", "run_tilt_checks"]
