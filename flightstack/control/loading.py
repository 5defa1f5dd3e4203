"""Finds a user's controller class from the text that names it."""

import importlib
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

from flightstack.config.controllers import installed_controllers, known_controller
from flightstack.config.rig import Rig
from flightstack.config.schema import suggest
from flightstack.control.controller import Controller
from flightstack.control.user_controller import traceback_of
from flightstack.errors import InputError

ControllerClass = Callable[[Rig], Controller]


def source_file(text: str) -> Path | None:
    """The file in "mine.py:Mine"; None for a module's or an installed name."""
    place = text.rpartition(":")[0]
    return Path(place) if place.endswith(".py") else None


def load_controller(text: str) -> ControllerClass:
    """From FILE.py:CLASS, MODULE:CLASS, or a name in the group `flightstack.controllers`."""
    place, colon, name = text.rpartition(":")
    if text.endswith(".py"):
        raise InputError(f"name the class too, as in {text}:MyController", key="controller")
    if not colon:
        try:
            known_controller(text)
        except ValueError as error:
            raise InputError(str(error), key="controller") from None
    path = source_file(text)
    if path is not None and not path.is_file():
        raise InputError("no such file", path)
    try:
        if not colon:
            return installed_controllers()[text].load()
        module = importlib.import_module(place) if path is None else _run(path)
    except Exception as error:
        raise InputError(f"cannot be imported:\n{traceback_of(error).rstrip()}", text) from error
    if not callable(found := getattr(module, name, None)):
        classes = [key for key, value in vars(module).items() if _is_controller(value)]
        hint = suggest(name, classes) if classes else "it has no class with a method `command`"
        raise InputError(f"has no class '{name}'; {hint}", place)
    return found


def _is_controller(value: object) -> bool:
    return isinstance(value, type) and hasattr(value, "command")


def _run(path: Path) -> ModuleType:
    """As a script would run, its neighbours importable, but not as `__main__`."""
    path = path.resolve()
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    module = ModuleType(f"flightstack_controller_{path.stem}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    # Compiled afresh: Python's cache misses an edit of the same length within the same second.
    exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    return module
