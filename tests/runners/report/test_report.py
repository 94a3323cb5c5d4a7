import base64
import csv
import io
from html.parser import HTMLParser

import pandas as pd
import pytest
from matplotlib.image import imread
from matplotlib.text import Text
from rich.console import Console

from allocgym.envs import SelectionEnv, TrialEnv
from allocgym.policies import KN, EqualAllocation, FixedArm, RandomAllocation
from allocgym.runners import FaultWarning, plots, write_report, write_table
from allocgym.runners.cli.terminal import print_results
from allocgym.runners.report.sections import sections
from allocgym.simmodels import LinearOutcomes, NormalArms
from toolkit import make, misbehaving, tournament

NAMES = ["<script>alert(1)</script>", "=1+1", r"$\frac$ & 100% [b]", "\x1b[2J"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def results():
    def fail():
        raise ValueError("<img src=x>")

    agents = [RandomAllocation(), EqualAllocation(), RandomAllocation(), misbehaving(fail, 2)]
    envs = {
        NAMES[0]: make("Queue", budget=200, engine="compiled"),
        NAMES[1]: make("Slippage", budget=60),
    }
    with pytest.warns(FaultWarning):
        return tournament(envs, dict(zip(NAMES, agents, strict=True)), 5, checkpoints=[30, 60])


def test_the_page_is_whole_and_names_stay_text(results, tmp_path):
    write_report(results, tmp_path / "page.html")
    page = Page(tmp_path / "page.html")
    assert not page.tags & {"script", "link", "iframe"}
    assert {*NAMES[:3], r"\x1b[2J", "4, 1 failed"} <= set(page.texts)
    assert any("<img src=x>" in text and "Traceback" in text for text in page.texts)
    images = [link.removeprefix("data:image/png;base64,") for link in page.links if link[0] != "#"]
    assert len(images) == 1 + 6 + 5  # The profiles; all six kinds; all but the rules.
    assert all(imread(io.BytesIO(base64.b64decode(image))).std() > 0.05 for image in images)


def test_each_agent_gets_its_verdict_in_words(tmp_path):
    agents = {"kn": KN(), "much": EqualAllocation(), "wrong": FixedArm(0), "right": FixedArm(1)}
    env = SelectionEnv(NormalArms([0, 3], 1), 500, delta=1)
    results = tournament({"e": env}, agents, 80)
    (section,) = sections(results)
    verdicts = dict(section.verdicts)
    assert next(iter(verdicts)) == "right"
    assert verdicts["right"] == (
        "Took 0 samples. It gives no guarantee. Beats wrong. Cannot be told from much and kn, and "
        "takes fewer samples."
    )
    assert "Its guarantee held. Does better than wrong, but with more samples." in verdicts["kn"]
    assert "Loses to right. Does worse than much and kn, but with fewer" in verdicts["wrong"]
    console = Console(file=io.StringIO(), width=200)
    print_results(results, console)
    write_report(results, path := tmp_path / "page.html")
    for text in (console.file.getvalue(), "".join(Page(path).texts)):
        assert f"kn: {verdicts['kn']}" in text


def test_rules_are_drawn_beside_the_truth():
    env = SelectionEnv(LinearOutcomes([[1, 0], [0, 1]], {"x": [0, 1.2, 3]}), 9, delta=0.5)
    results = tournament({"e": env}, {"first": FixedArm(0)}, 1)
    grid = results.contests["e"].plot_grid
    assert grid.best[0].tolist() == [[1, 0], [0, 1], [0, 1]]
    assert grid.good[0].tolist() == [[1, 0], [1, 1], [0, 1]]
    assert [axes.get_title() for axes in plots.regions(results).axes] == ["True best", "first"]


def test_a_name_that_ends_in_a_null_keeps_its_scores():
    results = tournament({"s\0": make("Slippage", budget=30)}, {"a": EqualAllocation()}, 2)
    (section,) = sections(results)
    assert section.heading == "s\0: by probability of good selection"
    assert not section.notes


@pytest.mark.slow
@pytest.mark.parametrize("name", plots.__all__)
def test_names_stay_text_in_plots(results, name):
    if name in ("endings", "enrolment"):
        trials = dict.fromkeys(NAMES[:3], TrialEnv(NormalArms([0, 1, 2], arms=NAMES[:3]), 9))
        results = tournament(trials, dict.fromkeys(NAMES[:3], EqualAllocation()), 2, workers=1)
    figure = getattr(plots, name)(results, *[NAMES[0]] * (name not in ("profiles", "endings")))
    figure.draw_without_rendering()  # It would fail on the broken formula.
    texts = "\n".join(text.get_text() for text in figure.findobj(Text)).replace(r"\$", "$")
    assert all(name in texts for name in NAMES[:3])


def test_the_leaderboard_draws_the_standings(results):
    (points,) = plots.leaderboard(results, NAMES[1]).axes[0].lines
    assert (
        points.get_xdata().tolist() == results.standings().query("env == '=1+1'")["mean"].tolist()
    )
    with pytest.raises(ValueError, match="unknown env None"):
        plots.leaderboard(results)


def test_a_curve_ends_where_its_agent_stopped():
    results = tournament({"s": make("Slippage", budget=5000)}, {"kn": KN()}, 3, checkpoints=[5000])
    (line,) = plots.curves(results).axes[0].lines
    assert line.get_xdata().tolist() == [results.table()["samples"].mean()]


def test_names_stay_text_in_the_terminal(results):
    console = Console(file=io.StringIO(), width=200, markup=False)
    print_results(results, console)
    printed = console.file.getvalue()
    assert all(name in printed for name in NAMES[:3])
    assert "\x1b" not in printed


def test_csv_holds_no_formula_and_keeps_its_numbers(tmp_path):
    texts = ["=1+1", "+A1", "-A1", "@SUM(1)", " =1", "\t=1", "a\r=1", "-", "-1.5", "TS+"]
    write_table(pd.DataFrame({"=name": texts, "mean": -0.1}), path := tmp_path / "table.csv")
    with path.open(newline="", encoding="utf-8") as file:
        names, means = zip(*csv.reader(file), strict=True)
    assert list(names) == ["'=name", *(f"'{text}" for text in texts[:6]), *texts[6:]]
    assert set(means[1:]) == {"-0.1"}


def test_latex_escapes_names_and_sets_numbers(tmp_path):
    table = pd.DataFrame(
        {"a_b": ["<script>", r"[1] \input{x} 5%"], "mean": [-1.5e-7, None], "n": 20}
    )
    write_table(table, path := tmp_path / "table.tex")
    assert path.read_text().splitlines()[2:6] == [
        r"a\_b & mean & n \\",
        r"\midrule",
        r"\textless{}script\textgreater{} & $-1.5 \times 10^{-7}$ & $20$ \\",
        r"{[}1{]} \textbackslash{}input\{x\} 5\% &  & $20$ \\",
    ]
    with pytest.raises(ValueError, match=r"unknown file ending '\.xlsx'"):
        write_table(table, tmp_path / "table.xlsx")
