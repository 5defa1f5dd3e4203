"""The guard, which brings the vehicle down when something fails."""
