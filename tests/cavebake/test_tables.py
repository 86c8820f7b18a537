from itertools import permutations

import numpy as np
import pytest

from cavebake.errors import UserError
from cavebake.io.tables import read_table
from cavebake.io.text import decode
from cavebake.pipeline.panel.bake import measured
from cavebake.pipeline.rig.optics import gain, photometry
from cavebake.runtime.tracking.recorded import Recording
from support.files import write_png
from support.system import FIXTURES


def test_a_german_spreadsheet():
    rows = read_table(FIXTURES / "gain-from-a-spreadsheet.csv").columns(["winkel", "gain"])
    assert rows.tolist() == [[0, 1], [10, 0.95], [20, 0.83], [30, 0.68], [45, 0.46], [60, 0.33]]


@pytest.mark.parametrize(
    "text",
    [
        "u,x\n1,-0.5\n1200,0.25\n",
        "x;u\r\n-0,5;1\r\n;\r\n0,25;1.200\r\n",
        "Survey 3, hall 2\n\nU (px)\tX [m]\n1\t-0,5\n\n1200\t0,25",
        "1 -0.5\n  1200   2.5e-1\n",
        "name,u,x\n,px,m\na,1,-0.5\nb,1200,0.25\nTotal,1201,-0.25\n",
        "1 -0,5\n1200 0,25\n",
        'u,x\n1,"-0,5"\n"1 200","0,25"\n',
        'name,u,x\na,1,\u22120.5\nb,"1,200",25%\n',
        "sep=|\n# a comment\n|u|x|\n|1|-0.5|\n|1200|0.25|\n",
        "u, x\n(px), (m)\n1, -0.5\nu, x\n1200, 0.25\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_ways_of_saving_one_table(tmp_path, text, encoding):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    assert read_table(tmp_path / "t.csv").columns(["u", "x"]).tolist() == [[1, -0.5], [1200, 0.25]]


@pytest.mark.parametrize(
    "title",
    ["PF 3 2 1", "Pf gain", "Ply screen", "ply", "#? check", "glTF", "solid facet 2", "%PDF scan"],
)
def test_a_title_may_start_like_another_format(tmp_path, title):
    (tmp_path / "t.csv").write_text(f"{title}\nu,x\n1,2\n3,4\n5,6\n")
    assert read_table(tmp_path / "t.csv").columns(["u", "x"]).tolist() == [[1, 2], [3, 4], [5, 6]]


def test_another_format_is_named(tmp_path):
    with pytest.raises(UserError, match=r"is a \.png file, not a table"):
        read_table(write_png(tmp_path / "t.png").rename(tmp_path / "t.csv"))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("rows", [2, 40, 400])
def test_a_few_letters_among_many_numbers_keep_their_meaning(encoding, rows):
    numbers = np.random.default_rng(0).uniform(-9, 99, (rows, 2))
    for title in ("Winkel [\u00b0]|L [cd/m\u00b2]", "Gr\u00f6\u00dfe \u20ac|\u00b5", "# T\u00fcr"):
        for spelling in ("{:.1e}|{:.1e}\n", "{:.0f};{:.3f}\n"):
            body = "".join(spelling.format(*row) for row in numbers)
            for text in (f"{title}\n{body}", f"{body}{title}\n"):
                assert decode(text.encode(encoding)) == text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("u,x\n1,2\n3,n/a\n", "line 3, column 2: 'n/a' is not a number"),
        ("u,x\n1,\n3,4\n", "line 2, column 2: a number is missing"),
        ("u,x\n#DIV/0!,2\n3,4\n", "line 2, column 1: '#DIV/0!'"),
        ("u,x\n1,2\n3\n", "line 3, column 2: a number is missing"),
        ("u,x\n1,2\n3,4,5\n", "more cells"),
        ("u,x\n1,0,5\n3,4,5\n", "more cells"),
        ("u;x\n1;2,500\n", "could mark decimals or thousands"),
        ("u,xx\n1,2\n", "Did you mean 'xx'?"),
        ("u,x\n", "no row"),
        ("", "empty"),
    ],
)
def test_mistakes(tmp_path, text, words):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(UserError) as caught:
        read_table(tmp_path / "t.csv").columns(["u", "x"])
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("read", "titles", "rows"),
    [
        (gain._measured, ["Angle (deg)", "Luminance"], [[0, 100], [20, 80], [60, 30]]),
        (gain._measured, ["Winkel", "L [cd/m2]"], [[0, 100], [20, 80], [60, 30]]),
        (
            gain._measured,
            ["Incidence angle", "Viewing angle", "Gain"],
            [[0, 0, 9], [0, 40, 5], [20, 0, 7], [20, 50, 3]],
        ),
        (photometry._measured, ["Grey level", "Y (nits)"], [[0, 0], [128, 40], [255, 100]]),
        (
            measured._table,
            ["theta_i", "theta_o", "BRDF"],
            [[0, 0, 3], [0, 40, 2], [30, 10, 1], [30, 50, 4]],
        ),
        (
            measured._table,
            ["incidence", "view", "view azimuth", "value"],
            [[0, 9, 0, 3], [0, 40, 80, 2], [0, 10, 180, 1]],
        ),
    ],
)
def test_columns_in_any_order_and_row_numbers(tmp_path, read, titles, rows):
    def result(table):
        (path := tmp_path / "t.csv").write_text("\n".join(",".join(map(str, row)) for row in table))
        return np.hstack([np.ravel(part) for part in read(path)])

    plain = result(rows)
    for order in permutations(range(len(titles))):
        table = [[row[n] for n in order] for row in (titles, *rows)]
        assert np.array_equal(result(table), plain)
    assert np.array_equal(result([[n or "No.", *row] for n, row in enumerate(table)]), plain)


def test_a_track_with_units_and_text_in_its_header(tmp_path):
    (path := tmp_path / "t.csv").write_text(
        "name,roll,pitch,yaw [rad],z (mm),y (mm),x (mm),time (ms)\nhead,0,0,0.5,3,1600,1,0\nhead,0,0,0.5,3,1600,1,2000"
    )
    track = Recording(path)
    assert (track.duration, track.at(1).axes[0, 0]) == pytest.approx((2, np.cos(0.5)))
    assert track.at(1).position == pytest.approx([0.001, 1.6, 0.003])
