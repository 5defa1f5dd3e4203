import struct

import numpy as np
import pytest

START = 5_000_000  # µs


def _message(kind, body):
    return struct.pack("<Hc", len(body), kind) + body


def _entry(key, value):
    return bytes([len(key)]) + key.encode() + value


@pytest.fixture
def write_ulog(tmp_path):
    """Writes a ULog with float fields at 10 Hz. A field may be a function of time.

    A topic "name:1" is a second instance.
    """

    def write(topics, *, seconds=1, parameters=None, hard_fault=None):
        def row(fields, time):
            return [each(time) if callable(each) else each for each in fields.values()]

        data = b"ULog\x01\x12\x35\x01" + struct.pack("<Q", START)
        for name, fields in topics.items():
            sizes = [f"[{len(each)}]" if np.ndim(each) else "" for each in row(fields, 0.0)]
            layout = "".join(f"float{size} {key};" for key, size in zip(fields, sizes, strict=True))
            data += _message(b"F", f"{name.split(':')[0]}:uint64_t timestamp;{layout}".encode())
        for name, value in (parameters or {}).items():
            data += _message(b"P", _entry(f"float {name}", struct.pack("<f", value)))
        if hard_fault:
            key = f"char[{len(hard_fault)}] hardfault_plain"
            data += _message(b"M", b"\0" + _entry(key, hard_fault.encode()))
        for number, name in enumerate(topics):
            name, _, instance = name.partition(":")
            data += _message(b"A", struct.pack("<BH", int(instance or 0), number) + name.encode())
        for tick in range(10 * seconds + 1):
            for number, fields in enumerate(topics.values()):
                values = np.hstack(row(fields, tick / 10)).astype("<f4").tobytes()
                data += _message(b"D", struct.pack("<HQ", number, START + tick * 100_000) + values)
        (tmp_path / "px4.ulg").write_bytes(data)
        return tmp_path / "px4.ulg"

    return write
