"""The link to PX4: ports, framing, telemetry, parameters and the offboard state."""
