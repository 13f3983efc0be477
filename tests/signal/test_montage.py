import pytest

from rtservice.montage import montage_for, montage_warnings
from task_bridge.errors import InputError


def numbered(stem, first, last):
    return [f"{stem}{number}" for number in range(first, last + 1)]


@pytest.mark.parametrize(
    ("names", "bundles"),
    [
        (numbered("LAH", 1, 8) + numbered("RAH", 1, 9), ["LAH"] * 8 + ["RAH"] * 9),
        (["GA1-RAH1", "GA1-RAH2", "GA2-RAC4"], ["GA1-RAH", "GA1-RAH", "GA2-RAC"]),
        (numbered("chan", 1, 17), ["chan1-8"] * 8 + ["chan9-16"] * 8 + ["chan17-24"]),
        (["CSC10", "CSC2", "CSC9"], ["CSC9-16", "CSC1-8", "CSC9-16"]),
        (numbered("ch", 0, 15), ["ch0-7"] * 8 + ["ch8-15"] * 8),
        (["mLA01-097", "mLA02-098", "mRA01-105"], ["mLA", "mLA", "mRA"]),
        (["1", "2", "photodiode"], ["1-8", "1-8", "photodiode"]),
    ],
)
def test_bundles_come_from_names(names, bundles):
    assert montage_for(names, None).bundles == tuple(bundles)


def test_a_file_overrides_the_names_that_it_lists(tmp_path):
    path = tmp_path / "montage.csv"
    path.write_text("Channel;Bundle;Region\ncsc2;A;amygdala\nCSC1;a;amygdala\nCSC3;n/a;cortex\nCSC99;B;x\n")
    montage = montage_for(numbered("CSC", 1, 4), path)
    assert montage.bundles == ("A", "A", "CSC", "CSC")
    assert montage.regions == ("amygdala", "amygdala", "cortex", "")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("channel,bundle\nCSC1,A\nCSC1,B\n", "line 3: CSC1 was already"),
        ("channel,bundle\nLAH1,A\n", "names none of"),
        ("channel,colour\nCSC1,red\n", "no column bundle or region"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "montage.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        montage_for(["CSC1"], tmp_path / "montage.csv")


def test_channels_that_a_file_misses_or_leaves_blank_are_named(tmp_path):
    (tmp_path / "montage.csv").write_text("channel,bundle\nA1,left\nA2,\nA 3,left\n")
    (warning,) = montage_warnings(["A1", "A2", "A3"], tmp_path / "montage.csv")
    assert [name in warning for name in ("A1,", "A2", "A3")] == [False, True, True]
    assert montage_warnings(["A1"], tmp_path / "montage.csv") == []
