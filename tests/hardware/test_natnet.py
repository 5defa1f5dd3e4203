"""The parser, on every version's layout and on what a broken network makes of it."""

import struct

import numpy as np
import pytest
from natnet import DataFrame, Version
from natnet.packet_buffer import PacketBuffer

from flightstack.hardware.mocap import natnet

from .natnet_packets import FREQUENCY, PIPELINE, VERSIONS, descriptions, frame, server_info

BODIES = [(1, (1.0, 2.0, 3.0), (0.0, 0.0, 0.0, 1.0), False), (7, (4.0, 5.0, 6.0), (0.5,) * 4, True)]
NAMES = {1: "wand", 7: "Drohne ü"}


def parse(packet, version):
    kind, payload = natnet.split(packet)
    if kind == natnet.Kind.FRAME:
        return natnet.read_frame(payload, version, FREQUENCY)
    if kind == natnet.Kind.DESCRIPTIONS:
        return natnet.read_body_names(payload, version)
    return natnet.read_server_info(payload)


@pytest.mark.parametrize("version", VERSIONS, ids=str)
def test_bodies_and_stamps_are_found_among_everything_else(version):
    assert parse(server_info(version), version).version == version
    assert parse(descriptions(version, NAMES), version) == NAMES
    read = parse(frame(version, BODIES, 100.0, flags=2), version)
    assert [body[:3] for body in read.bodies] == [body[:3] for body in BODIES]
    assert [body.tracked for body in read.bodies] == [version < (2, 6), True]
    assert read.models_changed == (version >= (2, 6))
    if version < (2, 7):
        assert read.exposure is None
    else:
        sent = 100.0 if version >= (3, 0) else 100.0 - PIPELINE
        assert (read.exposure, read.transmission) == pytest.approx((100.0 - PIPELINE, sent))


@pytest.mark.parametrize("version", [(3, 0), (3, 1), (4, 0)])
def test_the_natnet_package_reads_these_frames_alike(version):
    packet = frame(version, BODIES, 100.0)
    theirs = DataFrame.read_from_buffer(PacketBuffer(packet[4:]), Version(*version))
    ours = parse(packet, version)
    assert [(b.id_num, b.pos, b.rot, b.tracking_valid) for b in theirs.rigid_bodies] == ours.bodies
    assert theirs.suffix.stamp_camera_mid_exposure / FREQUENCY == ours.exposure


@pytest.mark.parametrize(
    ("version", "change"), [((4, 9), {"unknown_sections": 3}), ((4, 1), {"precision_stamp": False})]
)
def test_sections_may_come_and_go(version, change):
    changed, plain = frame(version, BODIES, 9.0, **change), frame(version, BODIES, 9.0)
    assert parse(changed, version) == parse(plain, version)


def test_the_multicast_group_is_read():
    info = parse(server_info((4, 5), 1511, True, bytes([239, 255, 42, 99])), None)
    assert (info.multicast, info.group, info.data_port) == (True, "239.255.42.99", 1511)
    assert parse(server_info((2, 9)), None).multicast is None


@pytest.mark.parametrize("version", [(4, 1), (4, 5)])
def test_no_cut_frame_of_sized_sections_passes_for_a_whole_one(version):
    payload = frame(version, BODIES, 100.0)[4:]
    for size in range(len(payload)):
        with pytest.raises(ValueError):
            natnet.read_frame(payload[:size], version, FREQUENCY)


@pytest.mark.parametrize("version", VERSIONS, ids=str)
def test_fuzzed_packets_are_read_or_refused(version):
    random, refused = np.random.default_rng(version), 0
    extremes = [struct.pack("<i", each) for each in (0, -1, 2**31 - 1, -(2**31), 65000)]
    samples = [frame(version, BODIES, 100.0), descriptions(version, NAMES), server_info(version)]
    for attempt in range(1500):
        data = bytearray(samples[attempt % 3])
        for _ in range(random.integers(1, 4)):
            at, size = random.integers(4, max(len(data), 5)), random.integers(1, 9)
            match random.integers(4):
                case 0:
                    data[at : at + size] = random.bytes(size)
                case 1:
                    data[at : at + 4] = extremes[size % len(extremes)]
                case 2:
                    data[at:at] = random.bytes(size)
                case 3:
                    del data[at : at + size**3]
        data[2:4] = struct.pack("<H", len(data) - 4)
        try:  # also as another version, as after Motive has been updated
            parse(bytes(data), VERSIONS[attempt % len(VERSIONS)] if attempt % 5 == 0 else version)
        except ValueError:
            refused += 1
    assert 300 < refused < 1400
