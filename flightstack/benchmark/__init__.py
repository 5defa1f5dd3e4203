"""The solver benchmark behind `flightstack bench`. It has no public Python interface."""
