"""The examples in the README and the docs run, their links lead somewhere, and nothing is stale."""

import re
import runpy
import shlex

import pytest
from click.testing import CliRunner

import allocgym
from allocgym.runners.catalogue import agent_classes
from allocgym.runners.cli import main
from toolkit import ROOT, case

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
SLOW_PAGES = (
    "docs/agents/guarantees.md",
    "docs/reports.md",
    "docs/tournaments.md",
    "docs/trial-design.md",
)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize(
    "page",
    [case(page, slow=name(page) in SLOW_PAGES) for page in PAGES if blocks(page, "python")],
    ids=name,
)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = tmp_path / "example.py"
    script.write_text("\n".join(blocks(page, "python")), "utf-8")
    assert runpy.run_path(str(script), run_name="__main__")


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "toml")], ids=name)
def test_study_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for study in blocks(page, "toml"):
        (tmp_path / "study.toml").write_text(study, "utf-8")
        result = CliRunner().invoke(main, "run study.toml --replications 2 --workers 1")
        assert result.exit_code == 0, result.output


@pytest.mark.slow
def test_the_tutorial_ends_with_the_output_that_it_shows(tmp_path, monkeypatch):
    page = ROOT / "docs" / "tutorial.md"
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for file, text in re.findall(
        r'^```\w+ title="(.*?)"\n(.*?)^```', page.read_text("utf-8"), re.M | re.S
    ):
        (tmp_path / file).write_text(text.replace("samples = 4000", "samples = 128"), "utf-8")
    for program, *arguments in map(shlex.split, blocks(page, "sh")):
        if program == "python":
            runpy.run_path(*arguments)
            continue
        quick = ["--replications", "2", "--workers", "1"] * (arguments[0] == "run")
        result = CliRunner().invoke(main, arguments + quick)
        assert result.exit_code == 0, result.output
    assert [result.output] == blocks(page, "text")


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_generated_tables_are_current():
    current = runpy.run_path(str(ROOT / "docs" / "tools" / "generate.py"))["current"]
    texts = {name(page): page.read_text("utf-8") for page in PAGES}
    assert [page for page in texts if current(texts[page]) != texts[page]] == [], "run `make docs`"


def test_every_agent_has_a_place_in_the_overview():
    overview = (ROOT / "docs" / "agents" / "index.md").read_text("utf-8")
    assert [agent for agent in agent_classes() if f"`{agent}`" not in overview] == []


def test_the_citation_and_the_changelog_have_this_version():
    assert f"\nversion: {allocgym.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {allocgym.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")
