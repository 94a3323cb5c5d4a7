"""The three-arm design from the README of the R package adaptr 1.4 (Granholm et al. 2022).

Its figures there are from 1,000 trials each, and its threshold was tuned on the first of those. The
third row is from 2,000 more trials of adaptr itself.
"""

from collections.abc import Iterator

from allocgym.envs import TrialEnv
from allocgym.policies import AdaptiveRandomization
from allocgym.runners.analysis.results import Results
from allocgym.runners.contests.contest import Contest
from allocgym.runners.studies.study import PaperFigure, Study
from allocgym.simmodels import BernoulliArms

TITLE = "An adaptive three-arm trial, beside the figures of the R package adaptr"
THRESHOLD = 0.9814318
SCENARIOS = {"no difference": (0.25, 0.25, 0.25), "a difference": (0.25, 0.20, 0.30)}
_QUANTITIES = ("samples", "superiority", "equivalence")
_PUBLISHED = (
    ("no difference", "README", ("1,750 ± 11", "0.048 ± 0.007", "0.381 ± 0.015")),
    ("a difference", "README", ("1,242 ± 17", "0.731 ± 0.014", "0.146 ± 0.011")),
    ("a difference", "run again", ("1,221 ± 12", "0.702 ± 0.010", "0.176 ± 0.009")),
)


def design() -> AdaptiveRandomization:
    looks = range(300, 2001, 100)
    return AdaptiveRandomization(looks, THRESHOLD, 1 - THRESHOLD, (0.05, 0.9), least=0.2)


def scenario(name: str) -> TrialEnv:
    arms = BernoulliArms(SCENARIOS[name], arms=list("ABC"), minimize=True)
    return TrialEnv(arms, 2000, delay=100)


def study(paper_size: bool) -> Study:
    replications = 100_000 if paper_size else 10_000
    contests = [
        Contest(name, scenario(name), {"design": design()}, replications) for name in SCENARIOS
    ]
    return Study(TITLE, contests, compare=_compare)


def _compare(results: Results) -> Iterator[PaperFigure]:
    table = results.operating_characteristics().set_index("env")
    for name, source, figures in _PUBLISHED:
        for quantity, figure in zip(_QUANTITIES, figures, strict=True):
            ours = table.loc[name, [quantity, f"{quantity}_error"]]
            yield PaperFigure("adaptr", name, source, quantity, figure, *ours)
