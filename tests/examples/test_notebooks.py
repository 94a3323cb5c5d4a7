"""The notebooks run, and what allocgym gives a notebook can be shown there."""

import ast
import json
import pickle
import re

import pytest
from matplotlib.figure import Figure

import allocgym
from allocgym.runners import progress_bar
from toolkit import ROOT

NOTEBOOKS = ROOT / "examples" / "notebooks"
PNG = b"\x89PNG"


def run(name):
    """Run the cells in this process, and give the names that they leave."""
    names = {"__name__": "__main__"}
    for cell in json.loads((NOTEBOOKS / f"{name}.ipynb").read_bytes())["cells"]:
        if cell["cell_type"] == "code":
            *statements, last = ast.parse("".join(cell["source"])).body
            exec(compile(ast.Module(statements, []), cell["id"], "exec"), names)
            shown = (eval if isinstance(last, ast.Expr) else exec)(ast.unparse(last), names)
            stored = any("image/png" in output.get("data", {}) for output in cell["outputs"])
            assert isinstance(shown, Figure) == stored, "run `make pictures`"
    return names


def losses(results):
    summary = results.summary().query("metric == 'opportunity_cost'")
    return summary.set_index("agent")["mean"]


@pytest.mark.slow
def test_one_decision():
    names = run("decision")
    assert names["result"].best == {"reorder": 20, "batch": 70}
    assert names["careful"].best["reorder"] > 20
    assert names["sure"].guarantee.holds


@pytest.mark.slow
def test_a_trial():
    table = run("trial")["results"].operating_characteristics().set_index(["env", "agent"])
    assert table.loc["no effect", "superiority"].max() < 0.1
    hoped = table.loc["hoped"]
    assert hoped["superiority"].min() > 0.7
    assert hoped.loc["adaptive", "samples"] < hoped.loc["fixed", "samples"]
    assert hoped.loc["adaptive", "on_best"] > hoped.loc["fixed", "on_best"]


@pytest.mark.slow
def test_training():
    found = losses(run("training")["results"])
    assert found["trained here"] < found["equal"]


@pytest.mark.slow
def test_a_comparison():
    assert losses(run("comparison")["results"]).idxmax() == "equal"


@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_stored_outputs_have_no_warning_and_links_lead_somewhere(path):
    text = path.read_text("utf-8")
    assert not re.search(r'"name": "stderr"|Warning:|"output_type": "error"', text)
    assert all((NOTEBOOKS / link).exists() for link in re.findall(r"\]\((.+?)\)", text))


def test_a_figure_shows_itself_without_pyplot():
    figure = allocgym.select(lambda mean, rng: rng.normal(mean), [0, 1], budget=10).plot()
    assert pickle.loads(pickle.dumps(figure))._repr_png_().startswith(PNG)


@pytest.mark.parametrize("widgets", [None, "installed"])
def test_a_notebook_gets_a_progress_bar_only_if_it_can_draw_one(monkeypatch, widgets):
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    monkeypatch.setattr(progress_bar, "find_spec", lambda name: widgets)
    assert progress_bar.progress_bar(None).disable == (widgets is None)
