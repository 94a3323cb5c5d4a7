"""Users' names stay inside a figure, and are drawn in a font that has them."""

import io
import warnings

import pytest
from matplotlib.text import Text

import allocgym
from allocgym.envs import TrialEnv
from allocgym.policies import EqualAllocation, RandomAllocation
from allocgym.runners import plots
from allocgym.runners.plots import names
from allocgym.simmodels import FunctionSimulator
from toolkit import tournament

LONG = ["A very long name " * 9 + end + " that goes on and on" * 3 for end in "AB"]


def drawn(labels):
    simulator = FunctionSimulator(
        lambda arm, x, rng: rng.normal(arm * x[0]),
        labels,
        {labels[0]: labels},
        mean=lambda contexts: contexts * [0, 1],
    )
    agents = dict(zip(labels, [EqualAllocation(), RandomAllocation()], strict=True))
    results = tournament({labels[0]: TrialEnv(simulator, 20)}, agents, 3, checkpoints=[10, 20])
    figures = [getattr(plots, name)(results) for name in plots.__all__]
    chosen = allocgym.select(lambda option, rng: rng.normal(), labels, budget=20)
    return [*figures, chosen.plot()]


@pytest.mark.slow
def test_long_names_stay_inside_and_apart():
    figures = drawn(LONG)
    for figure in figures:
        figure.draw_without_rendering()
        shown = [
            text for text in figure.findobj(Text) if "…" in text.get_text() and text.get_visible()
        ]
        assert shown
        for box in (text.get_window_extent() for text in shown):
            assert -1 <= box.x0 <= box.x1 <= figure.bbox.x1 + 1
            assert -1 <= box.y0 <= box.y1 <= figure.bbox.y1 + 1
    assert len(set(names.literals(LONG))) == 2


def test_a_letter_is_drawn_in_a_font_that_has_it():
    figure = drawn(["ᶁ arm", "b"])[0]  # Matplotlib's STIX has this letter, and its DejaVu Sans not.
    figure.savefig(io.BytesIO(), format="png")  # It would warn of a missing glyph.
    assert any("ᶁ" in text.get_text() for text in figure.findobj(Text))


@pytest.mark.slow
def test_letters_that_no_font_has_are_warned_of_once(monkeypatch):
    monkeypatch.setattr(names, "_fonts", list)
    monkeypatch.setattr(names, "_lacking", set())
    monkeypatch.setattr(names, "_told", set())
    with warnings.catch_warnings(record=True, action="always") as caught:
        for figure in drawn(["東京", "大阪"]):
            figure.savefig(io.BytesIO(), format="png")
    (warning,) = caught
    assert "no installed font has" in str(warning.message)
    assert names.literal("東") == "[6771]"
