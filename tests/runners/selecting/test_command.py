"""`allocgym select`, and what a result shows."""

import re
import shlex
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

from allocgym import grid, select
from allocgym.runners.cli import main

PROGRAM = """
import json, random, sys
beds, ward, seed = int(sys.argv[1]), sys.argv[2], int(sys.argv[3])
random.seed(seed)
print("warming up")
cost = (beds - 4) ** 2 + 5 * (ward != "a b; c") + random.random()
print(json.dumps({"cost": cost, "wait": 12 / beds}, indent=1) if sys.argv[4:] else cost)
"""
MODEL = "def model(option, rng):\n    return rng.normal((option['dose'] - 0.3) ** 2, 0.001)\n"
RUN = f"{shlex.quote(sys.executable)} -S program.py {{beds}} {{ward}} {{seed}}"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "program.py").write_text(PROGRAM)
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "options.csv").write_text("beds,ward\n2,a b; c\n4,a b; c\n6,a b; c\n4,x\n")


def run(*arguments):
    return CliRunner().invoke(main, ["select", *arguments])


def test_a_program_is_run_without_a_shell_and_the_command_resumes(tmp_path):
    arguments = RUN, "--options", "options.csv", "--minimize", "--budget"
    assert "Choose beds=4, ward=a b; c." in run(*arguments, "12").output
    first = pd.read_csv("results/select/calls.csv")
    assert run(*arguments, "16").exit_code == 0
    assert pd.read_csv("results/select/calls.csv")[:12].equals(first)
    assert "Choose beds=4" in (tmp_path / "results/select/report.html").read_text("utf-8")
    (tmp_path / "program.py").write_text(PROGRAM.replace("5 *", "6 *"))
    assert "other settings" in run(*arguments, "20").output


def test_json_outputs_and_a_constraint():
    flags = [
        "--factor",
        "beds=2..6:2",
        "--factor",
        "ward=x",
        "--budget",
        "12",
        "--objective",
        "cost=min",
    ]
    result = run(*flags, "--constraint", "wait<=2.5", "--", *shlex.split(RUN), "--json")
    assert "Choose beds=6." in result.output


def test_a_function_over_decimal_levels():
    result = run("model.py:model", "--factor", "dose=0..0.5:0.1", "--budget", "30", "--minimize")
    assert "Choose dose=0.3." in result.output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([RUN, "--factor", "beds=2,4"], "unknown name in the command: 'ward'"),
        ([RUN + " | tail", "--options", "options.csv"], "without a shell"),
        (["no-such-program {beds}", "--options", "options.csv"], "cannot run 'no-such-program'"),
        (
            [RUN, "--factor", "beds=two", "--factor", "ward=x"],
            "(?s)option 'two'.*status 1.*--on-error skip",
        ),
        (
            ["echo {beds} and {seed} words", "--factor", "beds=1,2"],
            "print a number or a JSON object",
        ),
        (["sleep {n}", "--factor", "n=9", "--time-limit", "0.05"], "passed the time limit"),
        (["model.py:model"], "give the options"),
        (["model.py:model", "--factor", "dose=3..1"], "must rise"),
        (["model.py:model", "--factor", "dose=1,1"], "level 1 2 times"),
        (["model.py:model", "--factor", "dose=1", "--constraint", "wait=3"], "wait<=15"),
    ],
)
def test_bad_input_names_the_fix(arguments, message):
    result = run(*arguments, "--budget", "4")
    assert result.exit_code == 1
    assert re.search(message, result.output), result.output


def test_it_replaces_no_file_of_the_users(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    result = run("model.py:model", "--factor", "dose=1,2", "--budget", "4", "--out", ".")
    assert "give another --out" in result.output
    assert (tmp_path / "report.html").read_text() == "mine"


def two_outputs(option, *rest):
    return {"cost": rest[-1].normal(option["x"]), "<b>wait": rest[-1].normal(-option["x"])}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "pictures"),
    [
        ({"budget": 3}, 3),
        ({"constraints": {"<b>wait": (None, -99)}}, 3),
        ({"objective": {"cost": "min", "<b>wait": "min"}}, 3),
        ({"population": {"age": stats.norm(), "sex": ["f", "m"]}}, 2),
    ],
)
def test_the_report_is_one_page_in_which_names_stay_text(settings, pictures, tmp_path):
    options = grid(x=range(3), y=["$a$", "<script>"])
    result = select(two_outputs, options, **{"budget": 60, "objective": "cost"} | settings)
    result.report("page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert page.count("data:image/png") == pictures
    for text in (page, result._repr_html_()):
        assert "&lt;script&gt;" in text
        assert "<script>" not in text
        assert "<b>" not in text


def test_the_plot_shows_the_table():
    result = select(two_outputs, grid(x=range(3)), budget=30, objective="cost", minimize=True)
    (axes,), table = result.plot().axes, result.table()
    assert [label.get_text() for label in axes.get_yticklabels()] == table["option"].tolist()
    np.testing.assert_allclose(axes.collections[1].get_offsets()[:, 0], table["estimate"])
