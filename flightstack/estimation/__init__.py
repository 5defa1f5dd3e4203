"""The state estimator: an error-state EKF on SO(3) that fuses the IMU with motion capture."""

from flightstack.config.estimator import EstimatorSettings
from flightstack.estimation.estimator import Estimator
from flightstack.estimation.records import Estimate, Innovation

__all__ = ["Estimate", "Estimator", "EstimatorSettings", "Innovation"]
