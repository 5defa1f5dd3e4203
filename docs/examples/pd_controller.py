"""A PD controller with feed-forward: flightstack fly flip --controller pd_controller.py:Pd"""

import numpy as np

from flightstack.lie import so3
from flightstack.vehicle import Command

POSITION_GAIN, VELOCITY_GAIN, ATTITUDE_GAIN = 12.0, 6.0, 8.0  # 1/s², 1/s, 1/s


class Pd:
    def __init__(self, rig):
        airframe = rig.airframe
        self.mass = airframe.mass
        # The motors and the rate loop lag, so the feed-forward is read a few rows ahead.
        self.thrust_row = round(airframe.motor_lag / 0.01)
        self.rate_row = round(1.0 / airframe.rate_loop.gain[0] / 0.01) + 1
        self.signals = {}

    def command(self, state, reference):
        error = reference.position[0] - state.position
        feedback = POSITION_GAIN * error + VELOCITY_GAIN * (reference.velocity[0] - state.velocity)
        feedback -= state.disturbance.acceleration  # the wind, as far as it has been learnt
        self.signals = {"error": error, "feedback": feedback}

        # Tilt the planned attitude towards the feedback, and turn towards that.
        planned, load = reference.rotation[0], reference.thrust[self.thrust_row] / self.mass
        forward, left, _ = planned.T @ feedback
        tilt = np.clip(np.array([-left, forward, 0.0]) / max(load, 9.81), -0.5, 0.5)
        turn = so3.log(state.rotation.T @ planned @ so3.exp(tilt))
        rates = state.rotation.T @ planned @ reference.body_rates[self.rate_row]

        thrust = self.mass * (load * planned[:, 2] + feedback) @ state.rotation[:, 2]
        return Command(thrust / state.disturbance.thrust_scale, rates + ATTITUDE_GAIN * turn)
