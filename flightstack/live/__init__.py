"""Flights that take their commands while they run, behind `flightstack.connect`."""
