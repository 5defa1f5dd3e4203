"""The rig's [estimator] table. The defaults suit a MEMS IMU on a small, vibrating frame."""

from typing import Annotated

from pydantic import Field

from flightstack.config.schema import Settings

Deviation = Annotated[float, Field(ge=1e-6, le=10.0)]
Slight = Annotated[float, Field(ge=0.0, le=0.1)]


class EstimatorSettings(Settings):
    """Every noise, walk and bias is one standard deviation, per axis."""

    position_noise: Deviation = 0.001  # m, of a mocap position
    attitude_noise: Deviation = 0.005  # rad, of a mocap attitude
    time_noise: Slight = 0.0005  # s, the jitter of a pose's capture time
    time_offset: Slight = 0.003  # s, its steady error, which is estimated; 0 trusts the stamps

    gyro_noise: Deviation = 0.004  # rad/s/√Hz
    gyro_scale_noise: Slight = 0.002  # 1/√Hz: more noise per rad/s, for scale and alignment errors
    gyro_bias: Deviation = 0.02  # rad/s, at the start
    gyro_bias_walk: Deviation = 0.0005  # rad/s/√s
    accelerometer_noise: Deviation = 0.02  # m/s²/√Hz, besides the vibration, which is measured
    accelerometer_bias: Deviation = 0.2  # m/s², at the start
    accelerometer_bias_walk: Deviation = 0.01  # m/s²/√s
    imu_offset: Slight = 0.003  # m, how far the IMU may sit from the centre of mass

    # A pose is rejected if it misses the prediction by this much plus five deviations.
    position_gate: Annotated[float, Field(ge=0.005, le=10.0)] = 0.06  # m
    attitude_gate_deg: Annotated[float, Field(ge=1.0, le=60.0)] = 15.0
    relock_time: Annotated[float, Field(ge=0.05, le=60.0)] = 1.0  # s, until a jump is believed
    rejoin_time: Annotated[float, Field(ge=0.0, le=2.0)] = 0.1  # s, to blend in after a gap
    latency_max: Annotated[float, Field(ge=0.02, le=1.0)] = 0.2  # s; a later pose may be dropped
