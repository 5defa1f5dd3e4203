"""Writes the rig that connects to a running server."""

import os
from pathlib import Path
from typing import Any

import tomli_w

from flightstack.config.rig import Rig
from flightstack.errors import InputError

from ..settings import SimSettings
from .motive import BODY_NAME
from .ports import LOOPBACK

_MULTICAST = ("multicast_group", "data_port")
_MARK = "# Written by `flightstack sitl`; its ports last as long as that process."


def clear_rig(path: Path) -> None:
    """Remove an earlier server's rig, so that the file's presence means ready. Spare any other."""
    try:
        with path.open("rb") as file:
            start = file.read(len(_MARK))
        if start not in (b"", _MARK.encode()) or not path.is_file():
            raise InputError("already exists, and was not written by `flightstack sitl`", path)
        path.unlink()
    except FileNotFoundError:
        pass
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", path) from None


def client_rig(rig: Rig, address: str, mocap_port: int, link_delay: float) -> dict[str, Any]:
    """The served rig's own keys, with the connections in place of the simulator's table."""
    keys = rig.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    delay = round(rig.table(SimSettings).command_delay + link_delay, 6)
    feed = {"system": "natnet", "host": LOOPBACK, "port": mocap_port}
    mocap = {key: value for key, value in keys.get("mocap", {}).items() if key not in _MULTICAST}
    return keys | {
        "vehicle": "mavlink",
        "control": {"delay": min(delay, 0.2)} | keys.get("control", {}),
        "mavlink": {"address": address},
        "mocap": mocap | feed | {"body": BODY_NAME, "up_axis": "y"},
    }


def write_rig(path: Path, keys: dict[str, Any]) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(f"{_MARK}\n{tomli_w.dumps(keys)}", encoding="utf-8")
        draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", path) from None
