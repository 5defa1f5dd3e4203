"""What the solvers were built for. A peer without vector instructions is not at its best."""

import ctypes
from pathlib import Path

import casadi as ca

from flightstack.benchmark.box_fddp import eigen_extensions

_FEATURES = {"SSE3": 0x8, "AVX": 0x1, "AVX2": 0x2, "FMA": 0x4, "NEON": 0x100}  # BLASFEO's own bits


def blasfeo_extensions() -> list[str] | None:
    """The CPU extensions of the BLASFEO that Fatrop calls, or None if it cannot be found."""
    ca.has_nlpsol("fatrop")  # loads it as a solve would
    try:
        # Asked through Fatrop, since CasADi binds it to the wheel's BLASFEO unless a library of
        # the very same soname was loaded first.
        fatrop = min(Path(ca.__file__).parent.glob("libfatrop.*"))
        ask = ctypes.CDLL(str(fatrop)).blasfeo_processor_library_features
    except (OSError, AttributeError, ValueError):
        return None
    features = ctypes.c_int()
    ask(ctypes.byref(features))
    return [name for name, bit in _FEATURES.items() if features.value & bit]


def build_note(peer: str) -> str | None:
    """A sentence for the benchmark's report."""
    if peer == "crocoddyl":
        return _crocoddyl_build()
    return _fatrop_build() if peer == "fatrop" else None


def _crocoddyl_build() -> str:
    extensions = eigen_extensions()
    if "SSE" in extensions and "AVX" not in extensions:
        return (
            "Crocoddyl was built with no AVX, so its ratio overstates LieIPM's lead. "
            "Name a build for this CPU in CROCODDYL_PREFIX; see docs/benchmark.md."
        )
    return f"Crocoddyl was built for {extensions.split(',')[0].split()[0]}."


def _fatrop_build() -> str:
    extensions = blasfeo_extensions()
    if extensions is None:
        return "Fatrop's BLASFEO does not say what it was built for."
    if extensions:
        return f"Fatrop's BLASFEO was built for {', '.join(extensions)}."
    return (
        "Fatrop's BLASFEO has no vector instructions, so its ratio overstates LieIPM's lead. "
        "Preload one built for this CPU; see docs/benchmark.md."
    )
