import contextlib
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flightstack.errors import InputError
from flightstack.planning import trajectory_file
from flightstack.planning.trajectory_file import read_trajectory

PLAIN = "t,x,y,z,yaw\n0,0,-1.5,1,0\n0.5,0.25,-1.25,1.125,0.1\n1,1e-1,-1,2,-0.2\n"
VALUES = [[0, 0, -1.5, 1, 0], [0.5, 0.25, -1.25, 1.125, 0.1], [1, 0.1, -1, 2, -0.2]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("trajectory") / "path.csv"

    def read(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        table = read_trajectory(path)
        columns = [table.time, table.position] + ([] if table.yaw is None else [table.yaw])
        return np.column_stack(columns).tolist()

    return read


@given(
    rows=st.lists(st.lists(st.floats(-3, 3), min_size=4, max_size=4), min_size=2, max_size=6),
    order=st.permutations(range(5)),
    delimiter=st.sampled_from([",", ";", "\t", "|", " ", ", ", " ; "]),
    decimal=st.sampled_from(".,"),
    quote=st.sampled_from(["", '"']),
    heading=st.sampled_from([str.lower, str.upper, str.title, " {} ".format]),
    title=st.sampled_from([[], ["Loop über x and y, take 2"], ["sep=;"], ["# t x y z in SI", ""]]),
    blank=st.booleans(),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
)
def test_every_way_of_saving_gives_the_same_numbers(
    read, rows, order, delimiter, decimal, quote, heading, title, blank, newline, encoding
):
    rows = [[0.5 * index, *row] for index, row in enumerate(rows)]
    if decimal == "," and "," in delimiter:
        quote = '"'
    table = [[heading(name) for name in ("t", "x", "y", "z", "yaw")]]
    table += [[repr(value).replace(".", decimal) for value in row] for row in rows]
    lines = [delimiter.join(quote + row[index] + quote for index in order) for row in table]
    if blank:
        lines[2:2] = ["", delimiter * 4]
    assert read(newline.join(title + lines).encode(encoding)) == rows


@given(st.data())
def test_damage_gives_an_input_error_or_a_valid_table(read, data):
    start = data.draw(st.integers(0, len(PLAIN)))
    end = data.draw(st.integers(start, min(start + 8, len(PLAIN))))
    patch = data.draw(st.binary(max_size=6) | st.text(',;"\t\n\0 .e9-(#naif_').map(str.encode))
    with contextlib.suppress(InputError):
        table = np.array(read(PLAIN[:start].encode() + patch + PLAIN[end:].encode()))
        assert len(table) >= 2
        assert np.isfinite(table).all()
        assert (np.diff(table[:, 0]) > 0).all()


@pytest.mark.parametrize(
    "text",
    [
        "# " + PLAIN,
        PLAIN.replace("t,x,y,z,yaw", "T [s],X (m),y(m),z ( m ),Yaw (rad)"),
        PLAIN.replace("\n", ",,\n"),
        PLAIN.replace("-", "\u2212").replace(",", ",\u00a0"),
        PLAIN.replace("\n1,", "\n# the turn\n1,"),
        "".join(f"{row or ''},{line}\n" for row, line in enumerate(PLAIN.splitlines())),
    ],
)
def test_reads_what_other_tools_write(read, text):
    assert read(text) == VALUES


def test_ignores_the_other_columns_of_a_plan(read):
    header, *rows = PLAIN.splitlines()
    lines = [header + ",vx,vy,vz,qw,qx,qy,qz,wx,wy,wz,thrust"] + [row + ",7" * 11 for row in rows]
    assert read("\n".join(lines)) == VALUES


def test_yaw_is_optional_and_may_be_in_degrees(read):
    assert read("t,x,y,z\n0,1,2,3\n1,4,5,6") == [[0, 1, 2, 3], [1, 4, 5, 6]]
    for heading in ("yaw_deg", "Yaw (deg)", "yaw [°]", "Yaw deg"):
        assert read(f"t,x,y,z,{heading}\n0,0,0,1,0\n1,0,0,1,90")[1][4] == math.pi / 2
    assert read("t,x,y,z,yaw (rad)\n0,0,0,1,90\n1,0,0,1,90")[1][4] == 90


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no header"),
        (PLAIN.partition("\n")[2], "has no header"),
        (PLAIN.replace("yaw", "yae"), "line 1: unknown column 'yae'; did you mean 'yaw'"),
        (PLAIN.replace("t,", "Tmie,"), "unknown column 'Tmie'; did you mean 't'"),
        (PLAIN.replace("t,x,y,z,yaw", "a,b,c,d,e"), "'t' is required; if it has another name"),
        (PLAIN.replace("yaw", "X"), "'x' is there twice"),
        (PLAIN.replace("z,", "vz,"), "'z' is required"),
        (PLAIN.replace("x,", "x (ft),"), "'x (ft)' must be in m"),
        (PLAIN.replace("yaw", ""), "line 2: ends at column 5, but the header at column 4"),
        (PLAIN.replace("z,yaw", ",z"), "line 2: column 4 has no name"),
        (PLAIN.replace("0.25", "NaN"), "line 3, column x: must be a finite number, not 'NaN'"),
        (PLAIN.replace("0.5,", "#DIV/0!,"), "line 3, column t: must be a finite number"),
        (PLAIN.replace("0.25", "1_0"), "must be a finite number"),
        (PLAIN.replace("0.25", "1e999"), "beyond the limit"),
        (PLAIN.replace("0.25", ""), "line 3, column x: is empty"),
        (PLAIN.replace(".", ","), "separate the columns by semicolons"),
        (PLAIN[:-9], "line 4: ends at column 3"),
        (PLAIN.replace("\n1,", "\n0.4,"), "line 4, column t: time runs backwards, from 0.5 to 0.4"),
        ("t,x,y,z\n0,0,0,1\n0,1,0,1\n0,2,0,1\n1,3,0,1", "line 3, column t: time stands still"),
        (PLAIN.replace("\n1,", "\n50000,"), "limit of 4 hours"),
        (PLAIN.replace("-0.2", "90"), "line 4, column yaw: 90 looks like degrees"),
        ("t,x,y,z\n0,0,0,1", "at least two rows"),
        ("t;x;y;z\n0;0;0;1\n1,250;0;0;1", "'1,250' could be 1.250 or 1250"),
        ("t;x;y;z\n0;0;0;1.5\n1,5;0;0;1", "use one decimal mark"),
        ("t;x;y;z\n0;0;0;1\n1.000,5;0;0;1", "leave out thousands separators"),
        (PLAIN + "1" * 20_000, "line 5: is longer than the limit"),
        ("Höhe\n".encode("cp1252") + PLAIN.encode(), "save the file as UTF-8"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_names_file_place_and_cause(read, text, message):
    with pytest.raises(InputError) as caught:
        read(text)
    assert "path.csv" in str(caught.value)
    assert message in str(caught.value)


def test_refuses_too_many_rows_before_parsing_them(read):
    with pytest.raises(InputError, match="limit of 2,000,000 rows"):
        read(PLAIN + "?\n" * (trajectory_file.MAX_ROWS + 200))
