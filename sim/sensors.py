from .ticks import IMU_PERIOD, IMU_TICKS

__all__ = ["IMU_PERIOD", "IMU_TICKS"]
