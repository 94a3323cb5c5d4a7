import json
import re
import tracemalloc
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

from allocgym.envs import Task
from allocgym.policies import FixedRule, LinearRule
from allocgym.runners import write_table
from allocgym.runners.cli import main
from allocgym.simmodels import ResampledExperiment, read_table
from tabular import FILES, in_form

TASK = Task(["plain", "dear, but good"], {"age": stats.uniform(40, 40), "town": ["Bern", "Łódź"]})
PEOPLE = 'id,Age ,note,TOWN\r\n007,45.0,"said ""no""",Bern\r\n\r\n008,79,=1+1,łódź\r\n'
CHOSEN = (
    'id,Age ,note,TOWN,arm\r\n007,45.0,"said ""no""",Bern,plain\r\n\r\n'
    '008,79,=1+1,łódź,"dear, but good"\r\n'
)


@pytest.fixture(autouse=True)
def rule(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    LinearRule(TASK, [[0, 0, 0], [-60, 1, 0]]).save("rule.json")  # The second arm, above 60.


def apply(content, options="", encoding="utf-8"):
    Path("people.csv").write_bytes(content.encode(encoding))
    return CliRunner().invoke(main, f"apply rule.json people.csv {options}")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1250"])
def test_all_else_is_left_as_typed(encoding, caplog):
    assert (
        apply("My title\r\n" + PEOPLE, encoding=encoding).stdout_bytes.decode()
        == "My title\r\n" + CHOSEN
    )
    assert apply(PEOPLE, "--out people.csv", encoding).output == caplog.text == ""
    assert Path("people.csv").read_bytes() == CHOSEN.encode(encoding)


def test_uneven_rows_get_their_arm_under_its_name():
    result = apply("age;town;note\n60,5;Bern\n59,5;Bern;x", "--column choice")
    assert result.stdout == "age;town;note;choice\n60,5;Bern;;dear, but good\n59,5;Bern;x;plain"
    assert apply("age,town\n50,Bern,,\n").stdout == "age,town,arm\n50,Bern,plain\n"


def test_the_input_can_be_piped_and_a_rule_may_need_no_column():
    FixedRule(Task(["=a", "b"]), 0).save("rule.json")
    assert (
        CliRunner().invoke(main, "apply rule.json -", "name\nAda\n").stdout == "name,arm\nAda,'=a\n"
    )


def test_rows_outside_the_range_are_warned_of():
    result = apply("age,town\n50,Bern\n90,Bern\n12,Bern\n")
    assert len(result.stdout.splitlines()) == 4
    assert "2 row(s) have 'age' outside the range studied, 40 to 80" in result.stderr
    assert "row 3, column 'age'" in result.stderr


@pytest.mark.parametrize("options", ["", "--out old.csv"])
@pytest.mark.parametrize(
    ("row", "message"),
    [
        (",Bern", "row 5002, column 'age': the value is missing"),
        ("50,Berne", "row 5002, column 'town': unknown category 'Berne': did you mean 'Bern'?"),
        ("50,0", "row 5002, column 'town': unknown category '0'"),
        ("50,5,Bern", "row 5002, column 3: there are more cells"),
    ],
)
def test_a_late_error_writes_nothing(row, message, options, tmp_path):
    Path("old.csv").write_text("kept")
    result = apply("age,town\n" + "50,Bern\n" * 5000 + row, options)
    assert (result.exit_code, result.stdout, Path("old.csv").read_text()) == (1, "", "kept")
    assert message in result.stderr
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("age,city\n50,Bern\n", "", "no column 'town', only ['age', 'city']"),
        ("AGE,Age,town\n1,2,Bern\n", "", "'age' in columns 1 and 2"),
        (CHOSEN, "", "name the new one with --column"),
        (PEOPLE, "--out rule.json", "would overwrite the rule"),
        (PEOPLE, "--encoding klingon", "unknown encoding"),
    ],
)
def test_bad_input_gets_one_line(content, options, message):
    (line,) = apply(content, options).stderr.splitlines()
    assert message in line


@pytest.mark.slow
def test_memory_does_not_grow_with_the_rows():
    peaks = []
    for rows in (10_000, 40_000):
        Path("people.csv").write_text("age,town,note\n" + f"50.5,Bern,{'x' * 100}\n" * rows)
        tracemalloc.start()
        assert CliRunner().invoke(main, "apply rule.json people.csv --out out.csv").exit_code == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


def test_a_rule_cannot_name_code_to_run():
    document = json.loads(Path("rule.json").read_text())
    document["parameters"]["terms"][1] = [[0, "__import__('os').mkdir('ran')", 1]]
    Path("rule.json").write_text(json.dumps(document))
    assert "cannot read the rule" in apply(PEOPLE).stderr
    assert not Path("ran").exists()


TABLE = pd.DataFrame({"id": ["007", "008", "009"], "town": "Bern", "age": [45.5, 79, None]})


def apply_to(path, options):
    return CliRunner().invoke(main, f"apply rule.json {path.name} {options}")


@pytest.mark.parametrize("form", FILES)
def test_the_format_that_is_read_is_written(form, tmp_path):
    path = in_form(TABLE, form, tmp_path)
    refused = apply_to(path, f"--out new-{form}").stderr
    assert re.search("1 of 3 rows.*'age' is missing in row.*--missing skip", refused)
    assert not Path(f"new-{form}").exists()
    for out in (f"new-{form}", "new.csv"):
        assert "1 of 3 rows have no arm" in apply_to(path, f"--out {out} --missing skip").stderr
        found = read_table(out, missing="keep").reset_index(drop=True)
        assert found["arm"].fillna("").tolist() == [*TASK.arms, ""]
        pd.testing.assert_frame_equal(found.drop(columns="arm"), TABLE, check_dtype=False)
    assert Path(f"new-{form}").read_bytes()[:2] == path.read_bytes()[:2]


def test_a_workbook_keeps_its_formulas_styles_and_other_sheets():
    book = openpyxl.Workbook()
    book.active.append(["About this trial"])
    sheet = book.create_sheet("People")
    for row in (["town", "age", "months"], ["Bern", 70, "=12*B2"]):
        sheet.append(row)
    for cell in ("A1", "D2", "F2"):
        sheet[cell].font = openpyxl.styles.Font(bold=True)
    book.save("book.xlsx")
    assert apply_to(Path("book.xlsx"), "--out book.xlsx").output == ""
    book = openpyxl.load_workbook("book.xlsx")
    assert [row[:4] for row in book["People"].values] == [
        ("town", "age", "months", "arm"),
        ("Bern", 70, "=12*B2", "dear, but good"),
    ]
    assert book["People"]["A1"].font.bold
    assert list(book["Sheet"].values) == [("About this trial",)]
    assert "end --out in .xlsx or .csv" in apply_to(Path("book.xlsx"), "--out b.ods").stderr


def test_only_subjects_get_an_arm():
    text = 'town,age,note\nBern,50,"1 Main St, 4\nBern, CH"\nBasel,50,\ntown,age,note\nTotal,100,\n'
    result = apply(text, "--missing skip")
    assert result.stdout == (
        'town,age,note,arm\nBern,50,"1 Main St, 4\nBern, CH",plain\nBasel,50,,\n'
        "town,age,note,arm\nTotal,100,\n"
    )
    assert "'town' is missing or unseen in row 3" in result.stderr


@pytest.mark.parametrize("label", ["-10%", "=a", "NA", "none", "001", "TRUE", 'a "b", c'])
def test_what_is_written_is_read_back(label):
    FixedRule(Task([label, "other"]), 0).save("rule.json")
    apply("outcome\n1\n2\n", "--out chosen.csv")
    write_table(pd.DataFrame({"arm": [label], "outcome": [1.5]}), "table.csv")
    for path in ("chosen.csv", "table.csv"):
        assert ResampledExperiment(path).arms == (label,)
