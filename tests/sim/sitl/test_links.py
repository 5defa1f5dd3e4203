"""Delay, jitter, loss and faults, on real sockets and a virtual clock."""

import math
import random
from itertools import pairwise

import numpy as np
import pytest
from pymavlink.dialects.v20 import common as mavlink


def fault(kind, duration=0.2):
    return [f'sim.fault=[{{kind="{kind}", at=0.6, duration={duration}}}]']


def fast_imu(client, seconds):
    for _ in range(5):
        client.mav.command_long_send(1, 1, 511, 0, 105, 4000, 0, 0, 0, 0, 0)
    return client.run(0.1).collect("HIGHRES_IMU", seconds)


def test_loss_takes_its_share_of_both_feeds(stand_in):
    client = stand_in(loss=0.2)
    assert len(fast_imu(client, 3.0)) == pytest.approx(0.8 * 750, rel=0.08)
    assert len(client.frames) == pytest.approx(0.8 * 320, rel=0.08)


def test_delay_and_jitter_apply_each_way(stand_in):
    client, outward, back = stand_in(delay=0.03, jitter=0.01), [], []
    for _ in range(30):
        sent, first = client.ticks, len(client.messages)
        client.mav.timesync_send(0, 1)

        def answers(first=first):
            return [each.tc1 for each in client.messages[first:] if getattr(each, "tc1", 0)]

        client.run(0.2, until=answers)
        outward.append(1e-9 * answers()[0] - 0.01 * sent)
        back.append(0.01 * client.ticks - 1e-9 * answers()[0])
    assert 0.02 <= min(outward) < 0.028 < 0.036 < max(outward) <= 0.0421
    assert 0.02 <= min(back) <= max(back) <= 0.053


def test_a_slow_wire_thins_the_streams_but_not_the_answers(stand_in):
    client = stand_in(baud=57600)
    assert 10 < len(fast_imu(client, 1.0)) < 5760 / 73
    assert client.command(400, 1) == [1]


def test_mocap_stamps_tell_the_latency(stand_in):
    frame = stand_in(keys=["sim.mocap_latency=0.016", "sim.start_position=[1, 2]"]).frames[-1]
    stamps = frame.suffix
    assert stamps.stamp_transmit - stamps.stamp_camera_mid_exposure == pytest.approx(16e4, abs=21e3)
    assert frame.rigid_bodies[0].pos == pytest.approx((1, 0.03, -2), abs=0.003)


@pytest.mark.parametrize(("kind", "tracked"), [("mocap_dropout", False), ("mocap_frozen", True)])
def test_lost_markers_repeat_the_last_pose(stand_in, kind, tracked):
    bodies = [each.rigid_bodies[0] for each in stand_in(keys=fault(kind)).arm().run(1.0).frames]
    repeats = [new for old, new in pairwise(bodies) if new.pos == old.pos]
    assert [each.tracking_valid for each in repeats] == [tracked] * 20


@pytest.mark.parametrize(("kind", "other_gap"), [("imu_dropout", 0.012), ("link_loss", 0.21)])
def test_faults_silence_the_link(stand_in, kind, other_gap):
    messages = stand_in(keys=fault(kind)).arm().run(1.0).messages
    imu = [1e-6 * each.time_usec for each in messages if each.get_type() == "HIGHRES_IMU"]
    other = [1e-3 * each.time_boot_ms for each in messages if each.get_type() == "ATTITUDE"]
    assert np.diff(imu).max() == pytest.approx(0.22)
    assert np.diff(other).max() == pytest.approx(other_gap, abs=0.005)


def test_a_pose_forwarded_with_z_up_is_not_believed(stand_in):
    client, unknown = stand_in(estimator_type=None), [math.nan] * 21
    # Level, but with forward-left-up body axes declared as MAVLink's.
    client.mav.odometry_send(0, 1, 12, 3, 3, 0, (0, 1, 0, 0), *unknown[:6], unknown, unknown, 0, 2)
    assert client.collect("LOCAL_POSITION_NED", 0.1)[-1].x == pytest.approx(0)
    client.mav.vision_position_estimate_send(0, 3, 3, 0, 0, 0, 1.0)
    assert client.collect("LOCAL_POSITION_NED", 0.1)[-1].x == pytest.approx(3)
    assert client.collect("ATTITUDE", 0.1)[-1].yaw == pytest.approx(1.0)


def test_garbage_and_absurd_values_do_not_stop_it(stand_in):
    client, chance = stand_in().arm(), random.Random(0)
    odd = [math.nan, math.inf, -math.inf, 3e38, -3e38, 1e-40, 0.0, 1.0, 105.0]
    for _ in range(150):
        values = chance.choices(odd, k=7)
        client.mocap.send(chance.randbytes(chance.randrange(9)))
        client.mav.command_long_send(1, 1, chance.choice([21, 511, 512]), 0, *values)
        client.mav.set_attitude_target_send(0, 1, 1, chance.randrange(256), values[:4], *values[:4])
        client.mav.vision_position_estimate_send(0, *values[:6])
        name = chance.choice([b"MC_ROLLRATE_P", b"MC_YAWRATE_I", b"COM_DISARM_LAND", b"\xff"])
        client.mav.param_set_send(1, 1, name, values[0], mavlink.MAV_PARAM_TYPE_REAL32)
        client.mav.command_long_send(1, 1, 176, 0, 1, 6, 0, 0, 0, 0, 0)
        client.run(0.01)
    for _ in range(20):
        client.write(chance.randbytes(100))
    assert client.run(0.2).heartbeat().autopilot == mavlink.MAV_AUTOPILOT_PX4
    assert np.isfinite(client.position).all()
