import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mcap.writer import CompressionType, Writer

from flightstack.errors import InputError
from flightstack.log import LogWriter, read_log, writer


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("reader") / "whole.mcap"
    with LogWriter(path, mission={"name": "test"}, rig={"vehicle": "sim"}, seed=1) as log:
        for tick in range(30):
            log.record("/tick", tick / 10, period=float(tick))
    return path


def test_a_log_cut_at_any_byte_gives_what_it_holds(whole):
    data, cut, counts = whole.read_bytes(), whole.with_name("cut.mcap"), []
    for size in range(1, len(data)):
        cut.write_bytes(data[:size])
        log = read_log(cut)
        assert not log.complete
        counts.append(len(log["/tick"]))
        assert list(log["/tick"].numbers("period")) == list(range(counts[-1]))
    assert counts == sorted(counts)
    assert counts[-1] == 30
    assert len(set(counts)) > 5


@given(st.floats(0.0, 1.0, exclude_max=True), st.binary(min_size=1, max_size=9))
def test_damage_loses_messages_but_never_changes_one(whole, place, junk):
    data = bytearray(whole.read_bytes())
    start = int(place * len(data))
    data[start : start + len(junk)] = junk
    whole.with_name("damaged.mcap").write_bytes(data)
    try:
        log = read_log(whole.with_name("damaged.mcap"))
    except InputError:
        return
    ticks = log["/tick"]
    np.testing.assert_allclose(ticks.numbers("period"), 10.0 * ticks.time)
    assert len(ticks) == 30 or not log.complete


def test_reads_on_past_a_damaged_chunk_and_up_to_the_zeros_of_a_power_cut(whole, tmp_path):
    data = bytearray(whole.read_bytes())
    second_chunk = data.index(b"zstd", data.index(b"zstd") + 1)
    data[second_chunk + 30] ^= 0xFF
    (tmp_path / "a.mcap").write_bytes(data[:-50] + bytes(4096))
    log = read_log(tmp_path / "a.mcap")
    assert not log.complete
    assert 20 < len(log["/tick"]) < 30
    assert log["/tick"].time[-1] == 2.9


@pytest.mark.parametrize(
    ("contents", "cause"), [(b"", "is empty"), (b"t,x,y,z\n", "is neither"), (None, "No such file")]
)
def test_names_what_is_not_a_log(tmp_path, contents, cause):
    if contents is not None:
        (tmp_path / "a.mcap").write_bytes(contents)
    with pytest.raises(InputError, match=rf"a\.mcap: .*{cause}"):
        read_log(tmp_path / "a.mcap")


def write_with_another_tool(path, *, metadata, **options):
    with path.open("wb") as file:
        other = Writer(file, **options)
        other.start(library="another tool")
        channel = other.register_channel("/tick", "json", 0)
        other.add_message(channel, 10**9, b'{"period": 0.5}', 10**9)
        if metadata:
            other.add_metadata("flightstack", {"format_version": "1", "seed": "0"})
        other.finish()
    return path


def test_refuses_a_foreign_mcap(tmp_path):
    with pytest.raises(InputError, match="not a flightstack log"):
        read_log(write_with_another_tool(tmp_path / "a.mcap", metadata=False))


@pytest.mark.parametrize("options", [{"compression": CompressionType.LZ4}, {"use_chunking": False}])
def test_reads_our_log_after_another_tool_rewrote_it(tmp_path, options):
    log = read_log(write_with_another_tool(tmp_path / "a.mcap", metadata=True, **options))
    assert log.complete
    assert list(log["/tick"]["period"]) == [0.5]


def test_refuses_a_newer_format(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "FORMAT_VERSION", 2)
    LogWriter(tmp_path / "a.mcap", mission=None, rig={}, seed=0).close()
    with pytest.raises(InputError, match=r"version 2.*upgrade"):
        read_log(tmp_path / "a.mcap")


def test_fields_may_come_and_go_across_batches(tmp_path):
    with LogWriter(tmp_path / "a.mcap", mission=None, rig={}, seed=0) as log:
        for tick in range(9000):
            extra = {"late": [1.0, 2.0], "word": "on"} if tick >= 8500 else {}
            log.record("/mine", tick / 100, flag=True, **extra)
        log.record("/other", 0.0, value=1)
    read = read_log(log.path, ["/mine"])
    assert "/other" not in read
    assert read["/mine"]["flag"].all()
    np.testing.assert_equal(read["/mine"]["late"][[0, 8499, 8500]], [[np.nan] * 2] * 2 + [[1, 2]])
    assert list(read["/mine"]["word"][[0, 8499, 8500]]) == ["", "", "on"]


def test_a_log_is_short_to_print_and_names_what_was_mistyped(tmp_path):
    with LogWriter(tmp_path / "a.mcap", mission=None, rig={}, seed=0) as writer:
        for tick in range(500):
            writer.record("/estimate", tick / 100, position=[0.0, 0.0, 1.0])
    log = read_log(writer.path)
    assert repr(log) == f"<Log {writer.path}, 5.0 s: /estimate>"
    assert repr(log["/estimate"]) == "</estimate, 500 messages from 0.00 to 4.99 s: position>"
    with pytest.warns(UserWarning, match="'/estimat'; did you mean '/estimate'"):
        mistyped = log["/estimat"]
    with pytest.raises(KeyError, match="/estimat has no field 'position'"):
        mistyped["position"]
    with pytest.raises(KeyError, match="did you mean 'position'"):
        log["/estimate"]["positon"]
    with warnings.catch_warnings(action="error"):
        assert len(log["/truth"]) == 0
