import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from flightstack.lie import so3

DOCS = Path(__file__).resolve().parents[2] / "docs"


def test_the_two_starts_turn_opposite_ways_and_converge_superlinearly(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["convergence.py", str(tmp_path / "picture.png")])
    results = runpy.run_path(DOCS / "examples" / "convergence.py", run_name="__main__")["results"]
    assert (tmp_path / "picture.png").stat().st_size > 10_000
    assert len(results) == 4
    for (_, yaw), result in results.items():
        turned = so3.log_many(result.trajectory.rotation_step)[:, 2].sum()
        assert turned == pytest.approx(np.pi if yaw > 180.0 else -np.pi, abs=0.1)
        assert result.kkt_error <= 1e-11
        errors = np.array([error for error in result.kkt_errors if error > 1e-12][-3:])
        assert (errors[1:] < errors[:-1] ** 1.5).all()


def test_the_camera_sees_its_target_from_outside_the_ball():
    solution = runpy.run_path(DOCS / "examples" / "camera.py")["solution"]
    pose = solution["camera"]
    assert solution.converged
    assert pose[:3, 3] + solution["distance"] * pose[:3, 0] == pytest.approx([3, 1, 0], abs=1e-6)
    assert np.linalg.norm(pose[:3, 3] - [1.0, 0.4, 0.1]) == pytest.approx(0.5, abs=1e-5)


def test_the_code_in_the_manual_runs():
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / "solver.md").read_text("utf-8"), re.DOTALL)
    names = {}
    exec("\n".join(blocks), names)
    assert names["solution"].converged
    assert names["moved"].converged
