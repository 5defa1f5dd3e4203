"""Walks the records of an MCAP file, from the front, as far as they are whole.

The `mcap` package's readers need the index at the end, or raise at the first damaged byte, and
take several times as long a message.
"""

import io
import os
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import lz4.frame
import zstandard
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.records import Chunk
from mcap.writer import MCAP0_MAGIC

_FRAME = struct.Struct("<BQ")  # opcode, length
_RECORD_MAX = 256 * 2**20  # bytes; ours are about a megabyte at most


class RecordWalk:
    """Iterates over (opcode, body), with chunks unpacked. `file` stands just after the magic."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.ended = False  # the footer and the closing magic were there
        self.damaged = False  # a chunk failed its checksum and was left out

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        size = os.fstat(self._file.fileno()).st_size
        while len(frame := self._file.read(_FRAME.size)) == _FRAME.size:
            opcode, length = _FRAME.unpack(frame)
            # Zeros are what a power cut leaves at the end of a file.
            if opcode == 0 or length > min(size - self._file.tell(), _RECORD_MAX):
                return
            body = self._file.read(length)
            if opcode == Opcode.FOOTER:
                self.ended = self._file.read(len(MCAP0_MAGIC)) == MCAP0_MAGIC
                return
            if opcode != Opcode.CHUNK:
                yield opcode, body
            elif (data := _unpack(body)) is None:
                self.damaged = True
            else:
                yield from _split(data)


def stream_of(body: bytes) -> ReadDataStream:
    """A record's body, for the `read` methods of `mcap.records`."""
    return ReadDataStream(io.BytesIO(body))


def _unpack(body: bytes) -> bytes | None:
    try:
        chunk = Chunk.read(stream_of(body))
        size = min(chunk.uncompressed_size, _RECORD_MAX)
        if chunk.compression == "zstd":
            data = zstandard.ZstdDecompressor().stream_reader(chunk.data).read(size)
        elif chunk.compression == "lz4":
            data = lz4.frame.LZ4FrameDecompressor().decompress(chunk.data, max_length=size)
        else:
            data = chunk.data
    except Exception:  # each library has errors of its own for damaged bytes
        return None
    intact = len(data) == chunk.uncompressed_size
    return data if intact and chunk.uncompressed_crc in (0, zlib.crc32(data)) else None


def _split(data: bytes) -> Iterator[tuple[int, bytes]]:
    end, unpack, frame = 0, _FRAME.unpack_from, _FRAME.size
    while (start := end + frame) <= len(data):
        opcode, length = unpack(data, end)
        end = start + length
        yield opcode, data[start:end]
