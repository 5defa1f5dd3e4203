"""The `flightstack` command."""
