"""How much of the IMU's vibration is left in its integrals."""

_SAMPLE_PERIOD = 0.004  # s, for which one sample's error is taken to last


def noise_density(vibration: float) -> float:
    """The variance that an integral gains in a second, from the deviation of one sample."""
    return vibration**2 * _SAMPLE_PERIOD
