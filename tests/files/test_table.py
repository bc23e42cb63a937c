import numpy as np
import pytest

from udaan_jax.files.table import read_table

CLEAN = "t,x,y\n0,1.5,-2\n0.5,1250.25,3e-2\n"
VALUES = [[0, 1.5, -2], [0.5, 1250.25, 0.03]]


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return read_table(tmp_path / "a.csv", **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "\ufeff" + CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , ").upper(),
        CLEAN.replace("\n", ",,\n,,,,\n\n"),
        CLEAN.replace("-2", "\N{MINUS SIGN}2"),
        CLEAN.replace("1250.25", '"1,250.25"'),
        "# " + CLEAN + "# the end, at 2 s\n",
        "sep=,\nFlight 3,,\nrate,100\n" + CLEAN,
        "# 1,2,3\n" + CLEAN,
        '"t","x","y"\n"0","1,5","-2"\n"0,5","1250,25","0,03"',
        "t;x;y\n0;1,5;-2\n0,5;1.250,25;0,03",
        ",t,x,note,y\n0,0,1.5,start,-2\n1,0.5,1250.25,,0.03",
    ],
)
def test_saved_forms_read_alike(read, text):
    np.testing.assert_array_equal(read(text).numbers("t", "x", "y"), VALUES)


def test_utf16_without_a_header(read):
    table = read("My path\n" + CLEAN.partition("\n")[2], "utf-16")
    assert table.names == ()
    np.testing.assert_array_equal(table.values, VALUES)
    np.testing.assert_array_equal(table.lines, [2, 3])


@pytest.mark.parametrize("header", ["t[s],Pos X (mm),q[0]", "t,Pos X,q[0]\ns,[mm],-"])
def test_units(read, header):
    table = read(header + "\n1,2,3")
    assert (table.names, table.units) == (("t", "Pos X", "q[0]"), ("s", "mm", ""))
    assert (table.find("x", "pos_x"), table.find("y")) == (1, None)


def test_a_log_with_gaps_and_a_cut_last_row(read):
    text = "t,x,y,mode\n0,,,idle\n1772421798.750959,2,NA,fly\n2,3,4,fly\n3,4"
    table = read(text, drop_truncated=True)
    expected = [[0, np.nan], [1772421798.750959, np.nan], [2, 4]]
    np.testing.assert_array_equal(table.numbers("t", "y", gaps=True), expected)
    assert list(table.labels("mode")) == ["idle", "fly", "fly"]
    with pytest.raises(ValueError, match="line 5: expected 4 cells, found 2"):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of numbers"),
        ("t,x,y\n", "no rows of numbers"),
        (CLEAN + "\n1,2,oops", "line 5: column 'y' holds 'oops'"),
        (CLEAN + "#REF!,2,3", "line 4: column 't' holds '#REF!'"),
        (CLEAN + "1,,3", "line 4: column 'x' is empty"),
        (CLEAN + "1,inf,3", "line 4: column 'x' is empty or not a finite"),
        (CLEAN + "1,2_0,3", "line 4"),
        (CLEAN + "1,2,3,4", "line 4: expected 3 cells, found 4"),
        (CLEAN + "1,2,3\n" * 5000 + "1,x,3", "line 5004"),
        ("0,a,b\n1,2,3\n4,5,6", "line 1: column 2 holds 'a'"),
        ("0,1\n1,2,3\n4,5,6", "line 1: expected 3 cells"),
        ('t,x,y\n0,"1,250",2', "decimals or thousands"),
        ("t;x;y\n0,5;1,5;2,5\n1;1.250;2", "line 3: column 'x' holds '1.250'"),
    ],
    ids=lambda value: value[-25:],
)
def test_faults_are_located(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text).numbers(0, 1, 2)


def test_wrong_and_repeated_names(read):
    with pytest.raises(ValueError, match="Did you mean 'time'"):
        read("time,x\n1,2").numbers("tmie")
    with pytest.raises(ValueError, match="columns 1 and 2 are both called 'x'"):
        read("x,x\n1,2").numbers("x")
