import gzip
from functools import partial
from typing import Literal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import BaseModel, ConfigDict, Field

from task_bridge.errors import InputError
from task_bridge.tables import TableWriter, read_table, write_table
from task_bridge.text import read_text, read_toml
from task_bridge.validation import validated

gzipped = partial(gzip.compress, mtime=0)

PLAIN = "time_s,unit\n1.5,café\n162.937,b\n1234.5,\n"
SEMICOLONS = PLAIN.replace(",", ";")
SAVED = {
    "plain": PLAIN.encode(),
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-be"),
    "windows": PLAIN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": PLAIN.replace("\n", "\r").encode(),
    "gzip": gzipped(PLAIN.encode()),
    "semicolons": SEMICOLONS.encode(),
    "decimal commas": SEMICOLONS.replace(".", ",").encode(),
    "tabs and decimal commas": PLAIN.replace(",", "\t").replace(".", ",").encode(),
    "quoted decimal commas": 'time_s,unit\n"1,5",café\n"162,937",b\n"1234,5",\n'.encode(),
    "thousands": SEMICOLONS.replace(".", ",").replace("1234", "1.234").encode(),
    "case and spaces": " Time S , UNIT\n 1.5 , café \n162.937,b\n1234.5, n/a".encode(),
    "title and blanks": ("Spikes, day 2\n\n" + PLAIN.replace("b\n", "b\n\n,\n") + "\n\n").encode(),
    "joined files": PLAIN.replace("b\n", "b\ntime_s,unit\n").encode(),
    "ragged": "time_s,unit,\n1.5,café,,\n162.937,b\n1234.5\n".encode(),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "file"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(saved, form):
    table = read_table(saved(SAVED[form]), ["time_s", "unit"])
    assert table.columns == ("time_s", "unit")
    assert table.numbers("time_s").tolist() == [1.5, 162.937, 1234.5]
    assert table.texts("unit") == ["café", "b", ""]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a\tb\n1,234\tx\n", "line 2: a '1,234' could hold decimals or thousands"),
        ("a;b\n1,5;x\n1.234;y\n", "line 3: a '1.234' could hold decimals or thousands"),
        ("a;b\n1.234;0,5\n", "line 2: a '1.234' could hold"),
        ("title\na,b\n\n1,x\nabout 2,y\n", "line 5: a 'about 2' is not a number"),
        ("a,b\ninf,x\n", "line 2: a 'inf' needs a finite number"),
        ("a,b\n1,5,x\n", "line 2: 3 values under 2 columns"),
        ('a,b\n1,x\n2,"y\n3,z\n', "line 3: a quote opens and never closes"),
        ("a,b,A\n", "two columns are named a"),
        ("a,c\n1,2\n", "no column b: its header seems to be a, c"),
        ("\n\n", "is empty"),
        (b"PK\x03\x04", "save it as CSV"),
        (gzipped(PLAIN.encode())[:-9], "cut-off gzip"),
    ],
)
def test_a_table_that_cannot_be_trusted_names_the_cause(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(content), ["a", "b"]).numbers("a")


def test_other_columns_settle_the_decimal_mark(saved):
    assert read_table(saved("a\tb\n1,234\t0,5\n"), ["a"]).numbers("a").tolist() == [1.234]


def test_missing_numbers_are_nan_unless_forbidden(saved):
    table = read_table(saved("a,b\n1,x\nn/a,y\n,z\n"), ["a"])
    np.testing.assert_array_equal(table.numbers("a"), [1, np.nan, np.nan])
    with pytest.raises(InputError, match="line 3"):
        table.numbers("a", allow_missing=False)


def test_a_long_table_keeps_every_row(tmp_path):
    times = np.random.default_rng(0).random(120_000)
    with TableWriter(tmp_path / "t.csv", ["time_s", "unit"]) as writer:
        for part in np.array_split(times, 3):
            writer.write((time_s, "a") for time_s in part.tolist())
    np.testing.assert_array_equal(read_table(tmp_path / "t.csv", ["time_s"]).numbers("time_s"), times)


def test_files_past_the_limit_or_absent_are_refused(saved, tmp_path):
    with pytest.raises(InputError, match="limit of 1 MB"):
        read_toml(saved(gzipped(b"#" * (2 << 20))))
    with pytest.raises(InputError, match="cannot read"):
        read_text(tmp_path / "absent")


def test_one_old_character_does_not_garble_the_rest(saved):
    assert read_text(saved("Zoë ".encode() + "café".encode("cp1252"))) == "Zoë café"


@given(st.text(alphabet='ab,;\t"\n 1.-', max_size=40))
def test_any_text_is_read_or_refused(tmp_path_factory, body):
    path = tmp_path_factory.mktemp("fuzz") / "t.csv"
    path.write_text("a,b\n" + body)
    try:
        table = read_table(path, ["a"])
        assert len(table.numbers("a")) == len(table.texts("b"))
    except InputError as error:
        assert "\n" not in str(error)  # noqa: PT017


def test_cells_are_written_for_spreadsheets_and_read_back(tmp_path):
    names = ["=1+1", "+a", "-b", "@c", "'=d", "a,b", "é"]
    write_table(tmp_path / "t.csv", ["name"], [[name] for name in names])
    assert not any(line[0] in "=+-@" for line in (tmp_path / "t.csv").read_text("utf-8").splitlines())
    assert read_table(tmp_path / "t.csv", ["name"]).texts("name") == names

    write_table(
        tmp_path / "t.csv", "abcdefg", [[True, np.False_, None, np.nan, -1.5, np.float32(0.1), "-2.50"]]
    )
    assert (tmp_path / "t.csv").read_text().splitlines()[1] == "true,false,,,-1.5,0.1,-2.50"


def test_toml_slips_with_one_meaning_are_mended(saved):
    assert read_toml(saved("a = 0,5 # s\nb = True\nc = [1,2]".encode("utf-16"))) == {
        "a": 0.5,
        "b": True,
        "c": [1, 2],
    }
    with pytest.raises(InputError, match=r"line 2.*a = 1,000"):
        read_toml(saved("\na = 1,000"))


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Phase(Strict):
    kind: Literal["phase"]
    target_deg: float = Field(0, le=360)


class Spike(Strict):
    kind: Literal["spike"]
    unit: str = ""


class Rules(Strict):
    rules: tuple[Phase | Spike, ...] = ()
    by_wire: dict[str, Phase] | None = None


def test_settings_may_differ_in_case_but_users_own_names_stay():
    data = {
        " RULES": [{"Kind": "Spike", "UNIT": "La1"}],
        "By-Wire": {"La1": {"kind": "phase", "Target deg": "0,5"}},
    }
    expected = Rules(
        rules=[Spike(kind="spike", unit="La1")], by_wire={"La1": Phase(kind="phase", target_deg=0.5)}
    )
    assert validated(Rules, data, "c.toml") == expected


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"rulez": []}, r"^c.toml: unknown setting rulez \(the nearest is rules\)$"),
        ({"rules": [{"kind": "phase", "target": 1}]}, "the nearest is target_deg"),
        (
            {"by_wire": {"a": {"kind": "phase", "target_deg": 400}}},
            r"by_wire\.a\.target_deg = 400: should be less",
        ),
        ({"by_wire": {"a": {}}}, r"by_wire\.a\.kind is missing"),
        ({"rules": [], "Rules": []}, "set twice"),
    ],
)
def test_a_bad_setting_gets_one_line(data, message):
    with pytest.raises(InputError, match=message):
        validated(Rules, data, "c.toml")
