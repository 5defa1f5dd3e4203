"""Every release must open data/version-1.mcap. Never write that file again: add a new one.

It is a simulated flip, thinned to ten messages a second on each topic.
"""

from pathlib import Path

import pytest

from flightstack.analysis.report import write_report
from flightstack.config.rig import build_rig
from flightstack.log import read_log
from flightstack.planning.mission import build_mission

LOG = Path(__file__).parent / "data" / "version-1.mcap"


def test_its_messages_read_as_they_were_written():
    log = read_log(LOG)
    assert (log.complete, log.format_version, log.seed) == (True, 1, 0)
    assert (len(log.topics), sum(map(len, log.topics.values()))) == (12, 838)
    assert log["/truth"].time[38] == 3.8
    assert log["/truth"]["position"][38, 2] == 2.1215439979655346


def test_its_embedded_files_still_load():
    log = read_log(LOG)
    steps = build_mission(log.mission).steps
    assert [step.do for step in steps] == ["takeoff", "hover", "flip", "land"]
    assert build_rig(log.rig).airframe.mass == log.airframe["mass"] == 0.21


def test_it_reports_the_same_flip(tmp_path):
    report = write_report(LOG, tmp_path)
    (summary,) = report.summaries
    assert summary.outcome == "completed"
    assert summary.step("flip").position_rmse == pytest.approx(0.00933, abs=1e-5)
    assert summary.step("flip").rotation_deg == pytest.approx(360.4, abs=0.1)
    assert report.page.read_text(encoding="utf-8").count("<img") >= 10
