"""Files as people save them give the clean file's table, or a message with the row and column."""

import csv
import gzip
import io
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from allocgym.simmodels import Covariates, read_table
from allocgym.simmodels.tables import sources
from toolkit import make

CLEAN = "age,dose,town\n61,0.5,Zürich\n70,1250.25,Bern\n55,-3,Bern\n"
EXPECTED = {"age": [61, 70, 55], "dose": [0.5, 1250.25, -3], "town": ["Zürich", "Bern", "Bern"]}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "a mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16, unmarked": CLEAN.encode("utf-16-be"),
    "a code page": CLEAN.encode("cp1252"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r").rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("1250", "1.250"),
    "quoted thousands": CLEAN.replace("1250.25", '"1,250.25"'),
    "a true minus": CLEAN.replace("-", "\u2212"),
    "a separator line": "sep=;\n" + GERMAN,
    "stray spaces": CLEAN.replace(",", " , "),
    "a title": "Our patients\n\n" + CLEAN,
    "a title with a comma": "Patients, spring 2026\n" + GERMAN,
    "a padded title": "Our patients,,\n,,\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "gzip": gzip.compress(GERMAN.encode("utf-16")),
    "a header again": CLEAN.replace("55", "age,dose,town\n55"),
    "totals": CLEAN + "186,1247.75,Total\n62,415.9,Mean\n",
    "a total of one column": CLEAN + "\nTotal:,,\n",
    "a note": CLEAN + "\nSource: our own files\n",
    "the index of pandas": ",age,dose,town\n0,61,0.5,Zürich\n1,70,1250.25,Bern\n2,55,-3,Bern\n",
    "write.table": '"age" "dose" "town"\n"1" 61 0.5 "Zürich"\n"2" 70 1250.25 "Bern"\n'
    '"3" 55 -3 "Bern"\n',
    "write.table, unquoted": "age\tdose\ttown\n1\t61\t0.5\tZürich\n2\t70\t1250.25\tBern\n"
    "3\t55\t-3\tBern\n",
    "empty last columns": CLEAN.replace("\n", ",,\n"),
}


def read(content, *arguments, **keywords):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, *arguments, **keywords).to_dict("list")


@pytest.mark.parametrize("columns", [None, list(EXPECTED)])
@pytest.mark.parametrize("name", SAVED)
def test_every_way_of_saving_gives_the_same_table(name, columns):
    assert read(SAVED[name], columns) == EXPECTED


def test_columns_are_found_in_any_case_and_the_rest_may_hold_anything():
    text = "Notes, TOWN ,Start Age\nNA,Bern,61\n,Chur,70\n"
    assert read(text, ["start_age", "town"]) == {"start_age": [61, 70], "town": ["Bern", "Chur"]}


def test_a_single_column_keeps_its_decimal_commas():
    assert read("dose\n0,5\n2\n1,25\n") == read("dose\n0.5\n2\n1.25\n") == {"dose": [0.5, 2, 1.25]}


def test_a_guessed_code_page_is_told_and_can_be_given(caplog):
    content = "town\nŁódź\nKielce\n".encode("cp1250")
    assert read(content, encoding="cp1250") == {"town": ["Łódź", "Kielce"]}
    assert not caplog.text
    read(content)
    assert "read as cp1252" in caplog.text
    assert "line 2" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("70", ""), "row 3, column 'age': the value is missing"),
        (CLEAN.replace("Zürich", "N/A"), r"row 2, column 'town': the value is missing \('N/A'\)"),
        (CLEAN.replace(",Zürich", ""), "row 2, column 'town': the value is missing"),
        (CLEAN.replace("70", "7O"), "row 3, column 'age': '7O' is not a number"),
        (CLEAN.replace("70", "inf"), "row 3, column 'age': 'inf' is not a number"),
        ("risk\n5%\n7%\n", "row 2, column 'risk': '5%' is not a number"),
        (GERMAN.replace("-3", "0.3"), "row 4, column 'dose': '0.3' is not a number"),
        ("a;b\n1;1.250\n", "row 2, column 'b': '1.250' could be a decimal or in the thousands"),
        ('a,b\n1,"1,250"\n', "row 2, column 'b': '1,250' could be"),
        (CLEAN.replace("0.5", "0,5"), "row 2, column 4: there are more cells"),
        (CLEAN + "5,5,BERN\n", "row 5, column 'town': 'BERN' may or may not be 'Bern'"),
        (CLEAN.replace("Zürich", '"Zürich'), "row 2: a quotation mark is opened"),
        (CLEAN.replace("dose", "age"), "'age' in columns 1 and 2"),
        ("age,\n61,0\n70,1\n", "column 2: it has values but no name"),
        ("id,age,site\n1,61,North\n2,7", "row 3: the file seems cut off"),
        ("a,b\nx,1\ny,2\nx total,3\nz,4\nz total,4\nTotal,7\n", "some rows are subtotals"),
        ("dose\n<1\n2\n3\n", "'<1' is not a number.*list the column in categories"),
        ('"a","b"\n"NA","1"\n"x","2"\n', "column 'a': the value is missing"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged or cut off"),
        ("61,0.5\n70,0.7\n", "row 1: add a row of names"),
        ("age,dose\n", "no data below"),
        ("\n\n", "is empty"),
        ("town\nМосква\n".encode("cp1251"), "line 2: this is neither UTF-8"),
        ("a;b\n70,5;1.125\n80,2;1.250\n", "row 2, column 'b': '1.125' could be"),
        ('id,note,age\n1,hi,45\n2,",50\n3,",75\n', "row 3: a quotation mark joins 2 lines"),
        ("id,income,note\n1,1,250,\n2,980,\n", "row 2, column 4: there are more cells"),
        ("age,2020\n50,1\n60,2\n", "list the columns to read"),
        (b"PK\x03\x04", "workbook"),
        (CLEAN.encode() + "1,1,Genève\n".encode("cp1252"), "line 5: this is not UTF-8"),
        ("a\n" + "1" * 2_000_000, "row 2: the limit for a line"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else None,
)
def test_what_is_unclear_gets_its_row_and_column(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_an_accent_is_the_same_however_it_is_stored():
    assert read("town\nZürich\nZu\u0308rich\n") == {"town": ["Zürich"] * 2}


@pytest.mark.parametrize("name", ["Slippage", "Linear", "Branin", "TrainSelection"])
def test_an_absurd_count_of_arms_is_refused(name):
    with pytest.raises(ValueError, match="arms"):
        make(name, arms=10**9)


def test_what_is_unclear_can_be_settled():
    assert [read("a;b\n1;1.250\n", decimal=mark)["b"] for mark in ".,"] == [[1.25], [1250]]
    assert read("site\n1\n2\n", categories=["Site"]) == {"site": ["1", "2"]}


def test_a_file_past_the_limit_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "open_file", None)
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(201_000_000)
    with pytest.raises(ValueError, match="limit for such a file is 200 MB"):
        read_table(path)


def test_a_file_serves_as_a_population(tmp_path):
    (path := tmp_path / "people.csv").write_text(GERMAN, "utf-8")
    read, made = (
        Covariates.from_table(table, "AGE", ["town", "dose"])
        for table in (path, pd.DataFrame(EXPECTED))
    )
    assert read.schema.to_json() == made.schema.to_json()
    assert read.representative(9)[1] == pytest.approx([61 / 186, 70 / 186, 55 / 186])


@given(
    st.lists(st.tuples(st.floats(-1e15, 1e15), st.text('ab,;"é', max_size=6)), min_size=1),
    st.sampled_from([",.", ";,", "\t."]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["utf-8", "utf-16", "utf-8-sig"]),
)
def test_what_python_writes_is_read_back(rows, marks, end, encoding):
    writer = csv.writer(text := io.StringIO(), delimiter=marks[0], lineterminator=end)
    writer.writerows(
        [("x", "name"), *((repr(x).replace(".", marks[1]), f"k{t}k") for x, t in rows)]
    )
    found = read(text.getvalue().encode(encoding), ["x", "name"])
    assert found["x"] == [x for x, _ in rows]
    assert found["name"] == [f"k{t}k" for _, t in rows]
