"""Flight logs: one MCAP file a flight, written off the control path and read back as arrays."""

from flightstack.log.contents import Log, Topic
from flightstack.log.reader import read_log
from flightstack.log.recorder import NullRecorder, Recorder
from flightstack.log.writer import LogWriter

__all__ = ["Log", "LogWriter", "NullRecorder", "Recorder", "Topic", "read_log"]
