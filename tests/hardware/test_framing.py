import io

from hypothesis import given
from hypothesis import strategies as st
from pymavlink.dialects.v20 import common as mavlink

from flightstack.hardware.mavlink.framing import Framer

TIMESYNC, HEARTBEAT = 111, 0
# CURRENT_MODE, which PX4 sends from a dialect that we do not load.
FOREIGN = bytes.fromhex("fd0400000501 01b40100 00000403 a1b2")


def frame(number, *, signed=False, **options):
    sender = mavlink.MAVLink(io.BytesIO(), 1, 1)
    sender.signing.secret_key, sender.signing.sign_outgoing = bytes(32), signed
    sender.timesync_send(number, 1, **options)
    return sender.file.getvalue()


noise = st.lists(st.sampled_from([0xFD, 0xFE, 0, 1]) | st.integers(0, 255), max_size=30).map(bytes)


@given(st.lists(noise, max_size=8), st.integers(1, 64))
def test_no_noise_and_no_cut_costs_a_good_frame(gaps, size):
    stream = b"".join(gap + frame(number) for number, gap in enumerate(gaps)) + bytes(300)
    framer = Framer({TIMESYNC})
    pieces = (stream[start : start + size] for start in range(0, len(stream), size))
    messages = [each for piece in pieces for each in framer.feed(piece, complete=False)]
    assert [message.tc1 for message in messages] == list(range(len(gaps)))


def test_a_corrupt_frame_is_counted_once():
    framer, corrupt = Framer({TIMESYNC}), bytearray(frame(2))
    corrupt[12] ^= 1
    messages = framer.feed(frame(1) + corrupt + frame(3), complete=True)
    assert ([message.tc1 for message in messages], framer.garbage) == ([1, 3], 1)


def test_old_signed_and_foreign_frames_are_no_garbage():
    framer = Framer({TIMESYNC})
    data = frame(1, force_mavlink1=True) + FOREIGN + frame(2, signed=True) + FOREIGN
    assert [message.tc1 for message in framer.feed(data, complete=True)] == [1, 2]
    assert (framer.garbage, framer.seen) == (0, {TIMESYNC: 2, 436: 2})


def test_unwanted_messages_are_only_counted():
    framer = Framer({HEARTBEAT})
    assert (framer.feed(frame(1), complete=True), framer.seen) == ([], {TIMESYNC: 1})
