"""The offboard state without a link: which request follows which heartbeat, and when."""

from types import SimpleNamespace

import pytest

from flightstack.hardware.mavlink.offboard_state import OffboardState, Phase

HOLD, LAND, POSITION, OFFBOARD = 0x03040000, 0x06040000, 0x00030000, 0x00060000
TO_OFFBOARD, TO_LAND = (176, 1, 6), (176, 1, 4, 6)
ARM, DISARM, POLL, ASK_WHY = (400, 1), (400, 0, 21196), (512, 0), (401,)


class Link:
    """The state, with what it has sent and said. The clock does not start at zero."""

    def __init__(self):
        self.now, self.sequence, self.sent, self.said = 50.0, 0, [], []
        self.state = OffboardState(lambda *command: self.sent.append(command), self.said.append)

    def hear(self, mode, *, armed=False, system=3, skip=1):
        self.sequence = sequence = (self.sequence + skip) % 256
        fields = {"base_mode": 1 + 128 * armed, "custom_mode": mode, "system_status": system}
        self.state.hear_heartbeat(SimpleNamespace(get_seq=lambda: sequence, **fields), self.now)

    def run(self, seconds, *, sending=True):
        """The requests of that time, over a link that answers."""
        self.sent.clear()
        for _ in range(round(seconds / 0.008)):
            self.now += 0.008
            if sending:
                self.state.permit_setpoint(self.now, self.now)
            self.state.pursue(self.now, self.now)
        return [command for command in self.sent if command != POLL]

    def reach(self, phase):
        self.hear(HOLD)
        if phase is not Phase.WAITING:
            self.state.arm(self.now)
            assert self.run(0.04) == [TO_OFFBOARD]
        if phase in (Phase.FLYING, Phase.RELEASED):
            self.hear(OFFBOARD)
            assert self.run(0.04) == [ARM]
            self.hear(OFFBOARD, armed=True)
        if phase is Phase.RELEASED:
            self.hear(POSITION, armed=True)
        assert self.state.phase is phase
        return self.state


@pytest.fixture
def link():
    return Link()


@pytest.mark.parametrize(("armed", "ours"), [(None, False), (True, False), (False, True)])
def test_only_a_vehicle_that_was_heard_disarmed_is_commanded(link, armed, ours):
    if armed is not None:
        link.hear(HOLD, armed=armed)
    assert link.state.permit_setpoint(link.now, link.now) is ours
    assert (link.run(0.2), link.sent) == ([], [])
    link.state.arm(link.now)
    assert link.state.phase is (Phase.ARMING if ours else Phase.RELEASED)
    assert link.run(0.04) == [TO_OFFBOARD] * ours
    assert len(link.said) == (not ours)


@pytest.mark.parametrize("phase", [Phase.FLYING, Phase.RELEASED])
def test_a_second_request_to_arm_changes_nothing(link, phase):
    link.reach(phase).arm(link.now)
    assert (link.state.phase, link.run(0.6)) == (phase, [])
    assert link.state.permit_setpoint(link.now, link.now) is (phase is Phase.FLYING)


def test_arming_is_retried_four_times_a_second_while_setpoints_flow(link):
    link.reach(Phase.ARMING)
    assert link.run(1.0) == [TO_OFFBOARD] * 4
    assert link.sent.count(POLL) == pytest.approx(10, abs=1)
    link.hear(OFFBOARD)
    assert link.run(0.008) == [ARM]
    link.hear(OFFBOARD)
    assert link.run(0.2) == []
    assert link.run(1.0, sending=False) == [ARM]


def test_arming_is_given_up_after_eight_seconds_but_a_flight_is_not(link):
    link.reach(Phase.ARMING)
    assert DISARM not in link.run(7.9)
    assert link.run(0.1)[-1] == DISARM
    assert link.said == ["flightstack gave up arming after 8 s"]
    flight = Link()
    flight.reach(Phase.FLYING)
    assert (flight.run(9.0), flight.state.phase) == ([], Phase.FLYING)


@pytest.mark.parametrize(
    ("phase", "heartbeats", "then"),
    [
        (Phase.WAITING, [(OFFBOARD, True)], Phase.WAITING),
        (Phase.WAITING, [(POSITION, False)], Phase.WAITING),
        (Phase.ARMING, [(HOLD, False), (POSITION, False)], Phase.ARMING),
        (Phase.ARMING, [(OFFBOARD, False), (OFFBOARD, False)], Phase.ARMING),
        (Phase.ARMING, [(OFFBOARD, False), (HOLD, False)], Phase.RELEASED),
        (Phase.ARMING, [(POSITION, True)], Phase.RELEASED),
        (Phase.ARMING, [(OFFBOARD, True)], Phase.FLYING),
        (Phase.FLYING, [(OFFBOARD, True)], Phase.FLYING),
        (Phase.FLYING, [(OFFBOARD, False)], Phase.RELEASED),
        (Phase.FLYING, [(LAND, True), (OFFBOARD, True)], Phase.RELEASED),
    ],
)
def test_heartbeats_decide_who_flies(link, phase, heartbeats, then):
    link.reach(phase)
    for mode, armed in heartbeats:
        link.hear(mode, armed=armed)
    assert (link.state.phase, len(link.said)) == (then, then is Phase.RELEASED)


@pytest.mark.parametrize(
    ("mode", "system", "expected"),
    [
        (OFFBOARD, 3, ("offboard", True, False, True)),
        (OFFBOARD, 8, ("termination", False, False, False)),
        (LAND, 4, ("land", False, True, False)),
        (0x05040000, 4, ("return", False, False, False)),
        (0x06030000, 4, ("position", False, False, False)),
        (0x14040000, 0, ("4.20", False, False, False)),
    ],
)
def test_only_the_land_mode_counts_as_landing_and_only_standby_as_ready(
    link, mode, system, expected
):
    assert not link.state.ready
    link.hear(mode, system=system)
    status = link.state.status
    assert (status.mode, status.offboard, status.landing, link.state.ready) == expected


@pytest.mark.parametrize(
    ("skip", "pause", "counts"),
    [(0, 0, True), (100, 0, True), (-5, 0, False), (-5, 0.04, False), (-5, 0.06, True)],
)
@pytest.mark.parametrize("sequence", [1, 100, 200])
def test_a_heartbeat_is_ignored_only_just_after_a_later_one(link, sequence, skip, pause, counts):
    link.hear(HOLD, skip=sequence)
    link.now += pause
    link.hear(LAND, skip=skip)
    assert link.state.status.landing is counts


@pytest.mark.parametrize(
    ("phase", "request_"),
    [
        (Phase.WAITING, None),
        (Phase.ARMING, DISARM),
        (Phase.FLYING, TO_LAND),
        (Phase.RELEASED, None),
    ],
)
def test_a_hand_over_asks_at_once_and_only_of_a_vehicle_that_is_ours(link, phase, request_):
    link.reach(phase).hand_over(link.now)
    assert link.state.has_request is (request_ is not None)
    assert link.run(0.048) == ([request_] * 2 if request_ else [])
    assert not link.state.permit_setpoint(link.now, link.now)


@pytest.mark.parametrize(
    ("mode", "armed", "pending"),
    [
        (OFFBOARD, True, True),
        (LAND, True, False),
        (POSITION, True, False),
        (OFFBOARD, False, False),
    ],
)
def test_a_landing_is_asked_for_only_while_it_could_overrule_no_pilot(link, mode, armed, pending):
    link.reach(Phase.FLYING).hand_over(link.now)
    link.hear(mode, armed=armed)
    assert link.run(0.008) == [TO_LAND] * pending
    link.run(0.1)
    assert (link.state.has_request, link.run(0.1)) == (False, [])


def test_a_landing_waits_for_a_fresh_heartbeat(link):
    link.reach(Phase.FLYING)
    link.run(0.3)
    link.state.hand_over(link.now)
    assert link.run(0.024) == []
    link.hear(OFFBOARD, armed=True)
    assert link.run(0.008) == [TO_LAND]


@pytest.mark.parametrize("phase", Phase)
def test_a_disarming_goes_out_at_once_and_until_it_is_confirmed(link, phase):
    link.reach(phase).disarm(link.now)
    assert (link.run(0.008), POLL in link.sent) == ([DISARM], True)
    assert not link.state.permit_setpoint(link.now, link.now)
    link.run(0.6)
    link.hear(POSITION, armed=True)
    assert link.run(0.096) == [DISARM] * 3
    link.hear(POSITION)
    assert (link.state.has_request, link.run(0.1)) == (False, [])


def test_a_disarming_replaces_a_landing_and_outlasts_an_arming_in_transit(link):
    link.reach(Phase.FLYING).hand_over(link.now)
    link.state.disarm(link.now)
    for seconds, pending in ((0.4, True), (0.1, False)):
        assert set(link.run(seconds)) == {DISARM}
        link.hear(OFFBOARD)
        assert link.state.has_request is pending


@pytest.mark.parametrize("call", ["permit_setpoint", "pursue"])
@pytest.mark.parametrize(
    ("since_setpoint", "since_answer", "silent"),
    [
        (0.09, 0.09, None),
        (0.01, 0.11, "the link"),
        (0.11, 0.0, "this computer"),
        (0.11, 0.12, "this computer"),
    ],
)
def test_silence_on_either_side_ends_our_control_for_good(
    link, call, since_setpoint, since_answer, silent
):
    state = link.reach(Phase.FLYING)
    link.now += since_setpoint
    getattr(state, call)(link.now, link.now - since_answer)
    assert [f"{silent} was silent" in line for line in link.said] == [True] * bool(silent)
    assert (state.status.armed, state.status.offboard) == (True, not silent)
    link.hear(OFFBOARD, armed=True)
    assert state.status.offboard is (not silent)


@pytest.mark.parametrize(
    ("phase", "command", "result", "lines", "sent"),
    [
        (Phase.ARMING, 400, 2, 1, [ASK_WHY] * 2),
        (Phase.FLYING, 176, 1, 1, []),
        (Phase.ARMING, 400, 0, 0, []),
        (Phase.ARMING, 512, 2, 0, []),
    ],
)
def test_a_refusal_is_told_once_and_its_reason_asked_for(link, phase, command, result, lines, sent):
    link.reach(phase)
    link.sent.clear()
    for _ in range(2):
        link.state.hear_acknowledgement(SimpleNamespace(command=command, result=result))
    assert (len(link.said), link.sent) == (lines, sent)
