import json
import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import gymnasium
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

from allocgym.envs import Task
from allocgym.policies import EqualAllocation, FixedRule, load_rule
from allocgym.runners import load_results, tournament, write_report, write_table
from allocgym.runners.cli import main
from allocgym.runners.report import page
from allocgym.runners.studies import find_study
from allocgym.runners.studies.folder import contents as output
from allocgym.runners.studies.folder import writing
from allocgym.runners.studies.folder.manifest import MANIFEST
from allocgym.runners.studies.folder.names import Names
from toolkit import case

DATA = "arm,outcome\nold,1\nold,2\nnew,3\nnew,5\n"
OWN_DATA = """replications = 2
[envs.e]
class = "TrialEnv"
budget = 10
simulator = %s
[agents.a]
class = "RandomAllocation"
"""
OWN_CODE = """import pandas
from allocgym.simmodels import ResampledExperiment
simulator = ResampledExperiment(pandas.read_csv("results.csv"))
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder_with_small_plots(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for kind in ("leaderboard", "wins", "curves", "allocation", "times", "regions", "profiles"):
        monkeypatch.setattr(page.plots, kind, lambda *_: Figure(figsize=(0.1, 0.1)))


def cli(command):
    return CliRunner().invoke(main, command, catch_exceptions=False)


def run(options="--out out", envs=("e",), agents=("a",), title="A", file="s.toml"):
    lines = [f'title = "{title}"'] * bool(title) + ["replications = 2"]
    lines += [f'[envs."{env}"]\nid = "allocgym/Slippage-v0"\nbudget = 20' for env in envs]
    lines += [f'[agents."{agent}"]\nclass = "EqualAllocation"' for agent in agents]
    Path(file).parent.mkdir(exist_ok=True)
    Path(file).write_text("\n".join(lines), "utf-8")
    return cli(f"run {file} --workers 1 {options}")


def held(folder="out"):
    files = filter(Path.is_file, Path(folder).rglob("*"))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def refused(result, *words):
    return result.exit_code == 1 and all(word in result.stderr for word in words)


@pytest.mark.parametrize(
    "simulator", ['{ class = "ResampledExperiment", data = "results.csv" }', '"own.py:simulator"']
)
@pytest.mark.parametrize("link", [None, case(os.symlink, slow=True), case(os.link, slow=True)])
def test_an_input_is_never_replaced(simulator, link, tmp_path):
    Path("results.csv").write_text(DATA)
    Path("own.py").write_text(OWN_CODE)
    Path("s.toml").write_text(OWN_DATA % simulator)
    if link:
        os.mkdir("out")
        link(tmp_path / "results.csv", "out/summary.csv")
    before = held(".")
    result = cli(f"run s.toml --workers 1 --overwrite --out {'out' if link else '.'}")
    assert refused(result, "summary.csv" if link else "results.csv", "an input", "--out")
    assert held(".") == before
    assert cli("run s.toml --workers 1 --out elsewhere").exit_code == 0
    assert refused(cli(f"report elsewhere --overwrite --out {'out' if link else '.'}"), "an input")
    assert Path("results.csv").read_text() == DATA


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["results.csv", "report.html", "e-times.png", "rules/e.a.json", "latex/pairs.tex"]
)
def test_a_file_of_the_users_goes_only_when_asked(name):
    (path := Path("out", name)).parent.mkdir(parents=True)
    path.write_text("mine")
    assert refused(run(), name, "--overwrite")
    assert held() == {name: b"mine"}
    assert run("--out out --overwrite").exit_code == 0
    path.write_bytes(edited := path.read_bytes() + b"my note")
    assert refused(run(), name)
    assert refused(cli("report out"), name)
    path.write_text("mine")
    os.remove(f"out/{MANIFEST}")
    assert refused(run(), name)
    assert cli("report out --overwrite").exit_code == 0
    assert path.read_bytes() + b"my note" == edited


def test_overwriting_a_link_spares_what_it_leads_to(tmp_path):
    Path("mine.csv").write_text("mine")
    os.mkdir("out")
    os.symlink(tmp_path / "mine.csv", "out/results.csv")
    assert run("--out out --overwrite").exit_code == 0
    assert Path("mine.csv").read_text() == "mine"


def test_every_file_is_foreseen():
    Path("s.toml").write_text(
        'replications = 2\ncheckpoints = [100]\n[envs.s]\nid = "allocgym/Slippage-v0"\n'
        'budget = 200\n[envs.t]\nid = "allocgym/Branin-v0"\nbudget = 200\n[agents.a]\n'
        'class = "RandomAllocation"\n[agents.b]\nclass = "EqualAllocation"\n'
    )
    cli("run s.toml --workers 1 --out out")
    (names := Names()).add({"s": "ab", "t": "ab"})
    assert {*output.planned(find_study("s.toml"), names), MANIFEST, "store.sqlite"} == set(held())


@pytest.mark.slow
@pytest.mark.parametrize(
    "other",
    [
        {"title": "B", "envs": ["f"]},
        {"title": "B", "file": "t.toml"},
        {"agents": ["b"], "file": "t.toml"},
    ],
)
def test_another_study_takes_a_folder_only_when_asked(other):
    run()
    before = held()
    assert refused(run(**other), "another study, 'A'", "s.toml")
    assert held() == before
    assert run("--out out --overwrite", **other).exit_code == 0
    assert len(os.listdir("out/rules")) == 1
    assert run(**other).exit_code == 0


def test_two_files_of_one_stem_do_not_share_the_default_folder():
    assert run("", title="", file="one/s.toml").exit_code == 0
    assert refused(run("", envs=["f"], title="", file="two/s.toml"), "one/s.toml", "--out")


@pytest.mark.slow
def test_a_report_does_not_replace_that_of_another_store():
    run()
    run("--out other --seed 1")
    assert cli("report out --out pages").exit_code == cli("report out --out pages").exit_code == 0
    before = held(".")
    for folder in ("out", "pages"):
        assert refused(cli(f"report other --out {folder}"), "another study")
    assert held(".") == before
    assert cli("report other --out out --overwrite").exit_code == 0
    assert held()["results.csv"] == before["other/results.csv"]
    assert held()["store.sqlite"] == before["out/store.sqlite"]


@pytest.mark.slow
@pytest.mark.parametrize("apostrophe", [b"&#39;", b"&#x27;"], ids=["now", "earlier releases"])
def test_without_a_manifest_a_page_is_known_however_its_title_is_escaped(apostrophe):
    run(title="Bob's <study>")
    os.remove(f"out/{MANIFEST}")
    written = (report := Path("out/report.html")).read_bytes()
    assert b"<h1>Bob&#39;s &lt;study&gt;</h1>" in written
    report.write_bytes(written.replace(b"Bob", b"Rob"))
    assert refused(cli("report out"), "report.html")
    report.write_bytes(written.replace(b"&#39;", apostrophe))
    assert cli("report out").exit_code == 0


@pytest.mark.slow
def test_without_a_manifest_a_report_knows_its_own_files_from_a_twins():
    run()
    run("--out twin")
    cli("report out --out pages")
    os.remove(f"pages/{MANIFEST}")
    assert refused(cli("report twin --out pages"), "results.csv")
    assert cli("report out --out pages").exit_code == 0


@pytest.mark.slow
@pytest.mark.parametrize("manifest", [True, False])
def test_an_edited_study_goes_on_and_leaves_nothing_stale(manifest):
    run(envs="ef", agents="ab")
    if not manifest:
        os.remove(f"out/{MANIFEST}")
    Path("out/notes.csv").write_text("mine")
    Path("out/rules/f.b.json").write_text("mine")
    result = run("--out out --replications 3", title="A, again")
    assert "still in the store: 'b' on 'e', 'a' on 'f', 'b' on 'f'" in result.stderr
    run("--out fresh")
    assert set(held()) == {*held("fresh"), "notes.csv", "rules/f.b.json"}
    os.rename("s.toml", "moved.toml")
    shutil.move("out", "elsewhere")
    assert run("--out elsewhere", envs="g", title="A, again", file="moved.toml").exit_code == 0
    assert set(load_results("elsewhere/store.sqlite").contests) == set("efg")


@pytest.mark.slow
@pytest.mark.parametrize("manifest", [True, False])
def test_a_report_keeps_a_papers_figures_while_they_hold(manifest, monkeypatch):
    monkeypatch.setattr(output, "pictures", lambda _: {})
    command = "run keslin2022 --replications 2 --workers 1 --out out"
    cli(command)
    if not manifest:
        os.remove(f"out/{MANIFEST}")
    assert cli("report out").exit_code == 0
    assert {"figure-1.png", "published.csv"} < set(held())
    assert cli(command).exit_code == 0


def test_a_run_stopped_while_it_writes_goes_on(monkeypatch):
    def write_until_the_page(path, content):
        if path.name == "report.html":
            raise OSError("the disk is full")
        path.write_bytes(content)

    run()
    with monkeypatch.context() as patch:
        patch.setattr(writing, "write_bytes", write_until_the_page)
        assert refused(run(agents="ab"), "disk is full")
    assert run(agents="abc").exit_code == 0


def test_a_stem_does_not_depend_on_order():
    agents = ["A b", "a-b", "甲", "乙", "TS+"]
    (forward := Names()).add({"e": agents})
    (backward := Names()).add({"e": agents[::-1]})
    assert forward == backward
    assert len(set(forward.agents["e"].values())) == len(agents)
    assert forward.rule("e", "TS+") == "rules/e.ts-plus.json"


def test_a_stem_stays_with_its_agent():
    run(agents=["A b"])
    run(agents=["a-b", "A b"])
    (newer,) = set(os.listdir("out/rules")) - {"e.a-b.json"}
    run(agents=["a-b"])
    assert os.listdir("out/rules") == [newer]
    assert load_rule(f"out/rules/{newer}").arms


@pytest.mark.parametrize(
    ("change", "message"),
    [({"version": 2}, "upgrade allocgym"), ({"files": {"../s.toml": []}}, "'../s.toml'")],
)
def test_a_manifest_that_cannot_be_used_is_named(change, message):
    run()
    path = Path("out", MANIFEST)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    assert refused(run(), MANIFEST, message)


@pytest.mark.parametrize("record", ["store", "live"])
def test_no_writer_replaces_a_store_or_a_live_experiment(record):
    run()
    if record == "store":
        shutil.copy("out/store.sqlite", "out/summary.csv")
    else:
        Path("out/summary.csv").write_text('{"format": "allocgym live experiment", "version": 1}')
    Path("people.csv").write_text("id\n1\n")
    before = held()
    for write in (
        FixedRule(Task(2), 0).save,
        lambda path: write_table(pd.DataFrame({"x": [1]}), path),
        lambda path: write_report(load_results("out/store.sqlite"), path),
    ):
        with pytest.raises(ValueError, match=record):
            write("out/summary.csv")
    assert refused(cli("apply out/rules/e.a.json people.csv --out out/summary.csv"), record)
    assert refused(run("--out out --overwrite"), record)
    assert held() == before


def test_apply_replaces_no_rule():
    run(agents="ab")
    Path("people.csv").write_text("id\n1\n")
    os.link("out/rules/e.a.json", "link.csv")
    for out, message in (("link.csv", "the rule"), ("out/rules/e.b.json", "a saved rule")):
        assert refused(cli(f"apply out/rules/e.a.json people.csv --out {out}"), message)


@pytest.mark.parametrize("name", ["mine", "mine.lock"])
@pytest.mark.parametrize("content", ["1", "my notes", None])
def test_a_store_and_its_lock_take_no_other_files_place(name, content):
    if content:
        Path(name).write_text(content)
    else:
        with closing(sqlite3.connect(name)) as database:
            database.execute("CREATE TABLE patients (id)")
    before, envs = held("."), {"e": gymnasium.make("allocgym/Slippage-v0", budget=20)}
    with pytest.raises(ValueError, match=name):
        tournament(envs, {"a": EqualAllocation()}, 1, workers=1, store="mine")
    assert held(".") == before
