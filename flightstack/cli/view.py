"""Show a flight log in 3D with its plots, in a browser."""

import argparse
from contextlib import suppress
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", type=Path, metavar="LOG", help="a flightstack log or PX4's .ulg")
    parser.add_argument(
        "--port", type=int, default=8080, metavar="N", help="or the next free one (default: 8080)"
    )
    parser.add_argument("--no-browser", action="store_true", help="only print the address")


def run(arguments: argparse.Namespace) -> int:
    import webbrowser

    from flightstack.errors import InputError
    from flightstack.log import read_log
    from flightstack.view.feed import TOPICS, has_screen, require_viewer
    from flightstack.view.recording import Recording

    if not 0 <= arguments.port <= 64_000:
        raise InputError(f"must be 0 to 64000, not {arguments.port}", key="--port")
    log = read_log(arguments.log, TOPICS)
    recording = Recording(log.mission or {"name": log.path.stem}, log.rig)
    recording.extend(log.topics)
    if not recording.end > recording.start:
        raise InputError("holds no positions or attitudes to show", log.path)
    require_viewer()
    from flightstack.view.viewer import Viewer

    viewer = Viewer(arguments.port)
    viewer.show(recording)
    viewer.advance()
    print(f"Viewer: {viewer.address} (Ctrl-C ends it)", flush=True)
    if has_screen() and not arguments.no_browser:
        webbrowser.open(viewer.address)
    with suppress(KeyboardInterrupt):
        while True:
            viewer.advance()
    return 0
