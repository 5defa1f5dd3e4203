"""The entry point of `vehicle = "mavlink"`. Reading a rig imports it, so the rest loads later."""

from flightstack.drivers import Driver, VehicleRequest
from flightstack.errors import InputError
from flightstack.vehicle import Vehicle

from .settings import MavlinkSettings

_MOCAP_KEYS = {
    "system": '"natnet", "vicon", "qualisys" or "vrpn"',
    "host": "the address of the mocap computer",
    "body": "the name of the vehicle's rigid body",
    "up_axis": '"y" or "z", as the mocap software streams it',
}


def _open(request: VehicleRequest) -> Vehicle:
    for key, meaning in _MOCAP_KEYS.items():
        if getattr(request.rig.mocap, key) is None:
            raise InputError(f"is required to fly over MAVLink: {meaning}", "rig", f"mocap.{key}")
    if request.gui:
        raise InputError("shows the simulator only, and this rig is a real vehicle", key="--gui")

    from .vehicle import MavlinkVehicle

    return MavlinkVehicle(request.rig, request.recorder)


DRIVER = Driver(MavlinkSettings, _open)
