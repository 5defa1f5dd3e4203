"""Writes the rig that connects to a running server."""

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from flightstack.config.rig import Rig
from flightstack.errors import InputError

from ..settings import SimSettings
from .motive import BODY_NAME
from .ports import LOOPBACK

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


def write_rig(path: Path, rig: Rig, address: str, mocap_port: int, link_delay: float) -> None:
    """The served rig's own keys, with the connections in place of the simulator's table."""
    keys = rig.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    delay = round(rig.table(SimSettings).command_delay + link_delay, 6)
    feed = {"system": "natnet", "host": LOOPBACK, "port": mocap_port}
    keys |= {
        "vehicle": "mavlink",
        "control": {"delay": min(delay, 0.2)} | keys.get("control", {}),
        "mavlink": {"address": address},
        "mocap": keys.get("mocap", {}) | feed | {"body": BODY_NAME, "up_axis": "y"},
    }
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text("\n".join([_MARK, *_toml_lines(keys), ""]), encoding="utf-8")
        draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", path) from None


def _toml_lines(table: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """JSON's numbers, strings and lists are TOML's too."""
    for key, value in table.items():
        if not isinstance(value, dict):
            yield f"{key} = {json.dumps(value, ensure_ascii=False)}"
    for key, value in table.items():
        if isinstance(value, dict):
            yield f"\n[{prefix}{key}]"
            yield from _toml_lines(value, f"{prefix}{key}.")
