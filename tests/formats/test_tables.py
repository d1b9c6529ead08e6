import csv
from pathlib import Path

import pytest

import fractal_lab as fl
from fractal_lab.formats.tables.delimited import read_table
from fractal_lab.formats.tables.text_table import read_text_table
from fractal_lab.formats.tables.writing import markdown, write_csv
from fractal_lab.formats.text import read_text

EXPECTED = [[1.5, -2], [0.25, 4000], [7, 0.125]]


def numbers(text):
    Path("table.csv").write_bytes(text.encode("utf-8-sig"))
    return read_table(Path("table.csv")).numbers().tolist()


def labels(text):
    Path("table.csv").write_text(text)
    return read_text_table(Path("table.csv"), lambda cell: cell in ("a.png", "b.png", "c.png"))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_is_the_same_in_each_encoding(encoding):
    for name in ("€5", "crème brûlée", "é", "½", "F=+[-F]|!@<>[]"):
        text = f"1.png,{name}\n2.png,b\n"
        Path("a.txt").write_bytes(text.encode(encoding))
        assert read_text(Path("a.txt"), 1000, names=True) == text


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\n0.25,4000\n7,0.125",
        "x,y\r\n1.5, -2\r\n\r\n0.25, 4e3\r\n7, .125\r\n,\r\n",
        "Survey of 2024\n\nx;y\n1,5;-2\n0,25;4000\n7;0,125\n",
        "sep=;\n1,5;\u22122\n0,25;4.000,0\n7;0,125\n",
        "  1.5   -2\n# a remark\n 0.25  4000\n 7\t0.125\n",
        "1,5\t-2\n0,25\t4000\n7\t0,125\n",
        "1,5 -2\n0,25 4000\n7 0,125\n",
        'name,x,y\n"Smith, J",1.5,-2\nb,"0.25","4,000"\nc,7,0.125\n',
        '"1,5","-2"\n"0,25","4000"\n"7","0,125"\n',
        ",x,y\n0,1.5,-2\n1,0.25,4000\n2,7,0.125\n",
        "\uff11\uff0e5,-2\n0.25,4000\n7,0.125\n",
        "ID,x,y\n17,1.5,-2\n4,0.25,4000\n9,7,0.125\n",
        '"x" "y"\n"1" 1.5 -2\n"2" 0.25 4000\n"3" 7 0.125\n',
        "1.5,-2,\n0.25,4000,\n7,0.125,\n",
    ],
)
def test_tables_as_people_save_them(text):
    assert numbers(text) == EXPECTED


def test_spaces_between_tabs_group_thousands():
    assert numbers("1 234,5\t2\n2 345,5\t3\n") == [[1234.5, 2], [2345.5, 3]]


def test_labels_stay_text_and_the_rows_around_them_are_named():
    table = labels("My set\n\nfile;grade\n(name);-\na.png;1.1\nb.png;1.10\nc.png;NA\nTotal;2.2\n")
    assert table.names == ["file", "grade"]
    assert table.columns == [["a.png", "b.png", "c.png"], ["1.1", "1.10", "NA"]]
    assert table.lines == [5, 6, 7]
    assert [phrase.partition(" (")[0] for phrase in table.left_out] == ["lines 1 and 4", "line 8"]


def test_an_open_quote_swallows_no_labels():
    with pytest.raises(fl.InputError, match="line 2: a quote is not closed"):
        labels('a.png,cat\nb.png,"dog\nc.png,cat\n')


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y\n1,2\n3,\n5,6\n7,8\n", "line 3, column y: the value is missing"),
        ("NA,2\n3,4\n5,6\n", "line 1, column 1: the value is missing"),
        ("#DIV/0!,2\n3,4\n5,6\n", "line 1, column 1: '#DIV/0!'"),
        ("about 1,2\n3,4\n5,6\n", "line 1, column 1: 'about 1'"),
        ("1,2\n3,four\n5,6\n", "line 2, column 2: 'four'"),
        ("1,2\n3,4,5\n5,6\n", "line 2: more cells"),
        ("1,234;5,678\n2,345;6,789\n", "decimal comma or a thousands separator"),
        ("x,y,z\n1,2,3\n3,4,\n5,6,\n7,8,\n", "line 3, column z: the value is missing"),
        ("just words\n", "no rows of numbers"),
    ],
)
def test_what_cannot_be_read_is_named(text, cause):
    with pytest.raises(fl.InputError, match=cause):
        numbers(text)


def test_users_text_stays_text_in_a_table():
    rows = [{"name": "=SUM(A1)", "value": -1.5}, {"name": "a|<b>\x1b[2J", "value": "-3"}]
    write_csv("out.csv", rows)
    with Path("out.csv").open() as file:
        assert [row for row in csv.reader(file) if row][1] == ["'=SUM(A1)", "-1.5"]
    assert r"a\|\<b> [2J" in markdown(rows)
