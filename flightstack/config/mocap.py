"""The rig's [mocap] table."""

from flightstack.config.schema import Settings, Vector


class MocapSettings(Settings):
    marker_offset: Vector = (0.0, 0.0, 0.0)  # m, body: centre of mass to the mocap body's origin
