"""From a mission file to a feasible reference."""
