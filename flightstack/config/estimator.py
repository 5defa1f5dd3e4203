"""The rig's [estimator] table."""

from flightstack.config.schema import Positive, Settings


class EstimatorSettings(Settings):
    position_noise: Positive = 0.001  # m, one standard deviation of a mocap position
    attitude_noise: Positive = 0.005  # rad, likewise
