"""Randomised simulated flights, behind `flightstack campaign`. No public Python interface."""
