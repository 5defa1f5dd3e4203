"""One flight: the loop that joins vehicle, estimator, controller, guard and log."""
