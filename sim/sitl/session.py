"""One run of the command: open everything, serve until a signal, close everything."""

import gc
import logging
import os
import signal
import sys
import time
from argparse import Namespace
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from flightstack.config.rig import Rig
from flightstack.errors import InputError
from flightstack.log import LogWriter, NullRecorder, Recorder
from flightstack.planning.mission import load_mission

from ..settings import SimSettings
from ..world import World
from .link import Flaws, Link
from .motive import BODY_NAME, Motive
from .parameters import CUTTING_ACTIONS, Parameters, starting_parameters
from .ports import LOOPBACK, SerialPort, UdpPort
from .px4_bridge import SIMULATOR_PORT, Px4Bridge
from .px4_process import running_px4
from .rig_file import clear_rig, client_rig, write_rig
from .server import Firmware, Server, Signals
from .stand_in import StandIn

_PILOT_CHECKS = ("kill switch", "transmitter")

_logger = logging.getLogger(__name__)


def run_session(rig: Rig, options: Namespace) -> None:
    if options.px4 is True and (options.params or options.param):
        raise InputError("needs a TREE to start, or it cannot set parameters", "--px4")
    settings = rig.table(SimSettings)
    parameters = starting_parameters(
        settings.airframe or rig.airframe, settings, options.params, options.param
    )
    solids = () if options.mission is None else load_mission(options.mission).solids
    flaws = Flaws(options.delay, options.jitter, options.loss, options.baud)
    if options.write_rig is not None:
        clear_rig(options.write_rig)

    with ExitStack() as stack:
        signals = _catch_signals(stack)
        _ask_for_real_time(stack)  # before the log's thread starts, which inherits it
        log, unready = None, stack.enter_context(ExitStack())
        if options.log is not None:
            log = LogWriter(
                options.log, mission=None, rig=rig.resolved(), seed=options.seed, realtime=True
            )
            unready.callback(options.log.unlink, missing_ok=True)  # it would block the next try
            stack.enter_context(log)
        recorder: Recorder = log or NullRecorder()
        world = stack.enter_context(closing(World(rig, recorder, options.seed, solids)))
        port: SerialPort | UdpPort = SerialPort() if options.serial else UdpPort()
        stack.callback(port.close)
        link = Link(port, world, flaws)
        motive = Motive(stack.enter_context(closing(UdpPort())), world, flaws)
        firmware = _start_firmware(stack, world, link, parameters, options)

        def announce() -> None:
            address = (
                port.path if isinstance(port, SerialPort) else f"udpout:{LOOPBACK}:{port.number}"
            )
            if options.write_rig is not None:
                keys = client_rig(rig, address, motive.port.number, flaws.mean_delay)
                if parameters["COM_OBL_RC_ACT"] in CUTTING_ACTIONS:
                    keys["mavlink"]["failsafe"] = "cut"
                if options.px4 is True:  # as it comes, PX4 SITL has no radio set up
                    keys["preflight"] = {"waive": [*rig.preflight.waive, *_PILOT_CHECKS]}
                write_rig(options.write_rig, keys)
            unready.pop_all()
            print(f"MAVLink: {address}")
            print(f"NatNet: {LOOPBACK}:{motive.port.number}, unicast, body '{BODY_NAME}', Y up")
            print("Ready. Ctrl-C stops.", flush=True)

        gc.freeze()  # a full collection of all that is imported would stall the vehicle
        server = Server(world, link, motive, firmware)
        if log is not None:
            log.set_clock_origin(time.time() - server.now())
        server.serve(signals, announce, options.pilot_at)
    if world.crash_detector.crash is not None:
        _logger.warning("The vehicle crashed: it %s.", world.crash_detector.crash)


def _start_firmware(
    stack: ExitStack, world: World, link: Link, parameters: Parameters, options: Namespace
) -> Firmware:
    if options.px4 is None:
        return StandIn(world, link, parameters, transmitter=options.transmitter)
    instance, started = options.px4_instance, isinstance(options.px4, Path)
    bridge = Px4Bridge(world, link, instance, expected=started, transmitter=options.transmitter)
    stack.callback(bridge.close)
    if started:
        stack.enter_context(running_px4(options.px4, instance, parameters))
    _logger.info("Waiting for PX4 on TCP port %d.", SIMULATOR_PORT + instance)
    return bridge


def _ask_for_real_time(stack: ExitStack) -> None:
    """A real vehicle does not wait for a busy computer. Like PX4, go without if not allowed."""
    if sys.platform == "linux" and os.sched_getscheduler(0) == os.SCHED_OTHER:
        before = os.sched_getscheduler(0), os.sched_getparam(0)
        with suppress(PermissionError):
            os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(1))
            stack.callback(os.sched_setscheduler, 0, *before)


def _catch_signals(stack: ExitStack) -> Signals:
    signals = Signals()

    def note(number: int, _: object) -> None:
        if number == signal.SIGUSR1:
            signals.pilot = True
        else:
            signals.stop = True

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1):
        stack.callback(signal.signal, number, signal.signal(number, note))
    return signals
