"""Starts a built PX4 SITL, in a folder of its own so that no old parameter survives."""

import os
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from flightstack.errors import InputError, RefusedError

from .ports import LOOPBACK

# The battery is ours, and one estimator and no log save the processor.
_VEHICLE = {"SIM_BAT_ENABLE": 0, "EKF2_MULTI_IMU": 0, "SENS_IMU_MODE": 1, "SDLOG_MODE": -1}
# The script's last command decides whether the boot counts, and a trimmed build lacks it.
_WITHOUT_REPLAY = "command -v px4-replay > /dev/null || alias replay=true"
# PX4 ends with us even if we are killed. In lockstep it cannot shut down without our clock.
_UNTIL_INPUT_ENDS = '"$@" & read -r _; kill -s KILL $!; wait; kill -s KILL 0'
_LAST_LINES = 8


def _prepare(folder: Path, parameters: Mapping[str, float]) -> dict[str, str]:
    """The environment in which PX4 boots with these parameters.

    Its own PX4_PARAM_ variables come before the airframe's defaults, which then replace any value
    that equals the firmware's. So wrap the step that lies between those and the flight modules.
    """
    lines = [f"param set {name} {value}" for name, value in {**_VEHICLE, **parameters}.items()]
    script = "\n".join([". etc/init.d-posix/px4-rc.simulator", *lines, _WITHOUT_REPLAY, ""])
    (folder / "px4-rc.simulator").write_text(script)
    return os.environ | {
        "PATH": f"{folder}{os.pathsep}{os.environ.get('PATH', os.defpath)}",
        "PX4_SYS_AUTOSTART": "10016",
        "PX4_SIM_HOST_ADDR": LOOPBACK,
    }


def _find_build(tree: Path) -> Path:
    build = tree.resolve() / "build" / "px4_sitl_default"
    if not os.access(build / "bin" / "px4", os.X_OK):
        raise InputError("is not a built PX4: it has no build/px4_sitl_default/bin/px4", tree)
    return build


@contextmanager
def running_px4(tree: Path, instance: int, parameters: Mapping[str, float]) -> Iterator[None]:
    """A refusal from within gains the end of PX4's console, which usually says why."""
    build = _find_build(tree)
    with tempfile.TemporaryDirectory(
        prefix="flightstack-px4-", ignore_cleanup_errors=True
    ) as folder:
        console = Path(folder) / "console.txt"
        arguments = ["-d", "-i", str(instance), "-w", folder, str(build / "etc")]
        with console.open("wb") as output:
            process = subprocess.Popen(
                ["sh", "-c", _UNTIL_INPUT_ENDS, "sh", build / "bin" / "px4", *arguments],
                env=_prepare(Path(folder), parameters),
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                start_new_session=True,  # a process group of its own, to be killed as one
            )
        try:
            yield
        except RefusedError as error:
            lines = console.read_text(errors="replace").splitlines()[-_LAST_LINES:]
            raise RefusedError("\n  ".join([f"{error}; its last words:", *lines])) from None
        finally:
            process.communicate()
