"""Fits the airframe and the command delay to a flight, from what a real flight records."""

from flightstack.analysis.identification.estimates import Estimate
from flightstack.analysis.identification.result import Identification, identify

__all__ = ["Estimate", "Identification", "identify"]
