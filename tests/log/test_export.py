import csv
import math

from flightstack.cli.main import main
from flightstack.log import LogWriter

TEXTS = ["=1+1", " @sum(A1)", "-2", 'a "quoted",\nline', "Ünïcode"]


def read_rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def write_log(path):
    with LogWriter(path, mission=None, rig={}, seed=0) as log:
        pose = {"position": [-0.1, math.nan, 1 / 3], "quaternion_wxyz": [1, 0, 0, 0]}
        log.record("/truth", 0.5, **pose, on_ground=True)
        log.record("/../escape", 0.5, value=1)
        for text in TEXTS:
            log.record("/event", 1.0, name=text)
    return str(path)


def test_numbers_are_exact_and_text_stays_text(tmp_path, capsys):
    assert main(["export", write_log(tmp_path / "a.mcap")]) == 0
    folder = tmp_path / "a-csv"
    assert capsys.readouterr().out.split() == [
        str(folder / f"{name}.csv") for name in ("escape", "event", "truth")
    ]
    truth = dict(zip(*read_rows(folder / "truth.csv"), strict=True))
    assert (truth["time"], truth["position_x"], truth["position_y"]) == ("0.5", "-0.1", "")
    assert (float(truth["position_z"]), truth["quaternion_w"], truth["on_ground"]) == (
        1 / 3,
        "1",
        "1",
    )
    names = [row[1] for row in read_rows(folder / "event.csv")[1:]]
    assert names == [f"'{text}" for text in TEXTS[:3]] + TEXTS[3:]


def test_exports_chosen_topics_and_names_the_nearest_to_a_typo(tmp_path, capsys):
    log = write_log(tmp_path / "a.mcap")
    assert main(["export", log, "--topic", "truth", "--out", str(tmp_path / "out")]) == 0
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["truth.csv"]
    assert main(["export", log, "--topic", "/truht"]) == 2
    assert "did you mean '/truth'" in capsys.readouterr().err
