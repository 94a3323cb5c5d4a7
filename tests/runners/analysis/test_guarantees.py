"""A guarantee is judged by how often it was stood by and wrong."""

import numpy as np
import pytest
from statsmodels.stats.proportion import proportion_confint

from allocgym.runners import Results
from allocgym.runners.contests.record import Evaluation, Record, pack
from allocgym.runners.contests.spec import ContestSpec
from allocgym.runners.report.export import table_text
from allocgym.runners.report.sections import sections

NORMAL = "Outcomes are normal."


def judged(*groups):
    """The row, notes and results for groups of (replications, good by context, the guarantee)."""
    records = []
    for count, good, own in groups:
        stated = {"delta": 1.0, "alpha": 0.05, "holds": True, "worst_case": False} | own
        metrics = {"guarantee_holds": float(stated["holds"]), "seconds": 1.0}
        if good:
            metrics |= dict.fromkeys(("pgs", "guarantee_pgs"), float(np.mean(good)))
        scores = (Evaluation(None, True, 10, metrics, good and pack([good] * 3)),)
        start = len(records)
        records += [
            Record("e", "a", start + n, scores, (5, 5), (10,), stated) for n in range(count)
        ]
    spec = ContestSpec("e", "selection", "pgs", {"a": len(records)}, [], ["x", "y"], 1, 2, dict)
    results = Results([spec], 0, records, "", {})
    (row,), (section,) = results.guarantees().itertuples(), sections(results)
    return row, " ".join(section.notes), results


GOOD, BAD, WITHDRAWN, NARROW = [1, 1], [0, 0], {"holds": False}, {"design_only": True}


@pytest.mark.parametrize("worst_case", [False, True])
def test_a_wrong_choice_counts_only_if_it_was_certified(worst_case):
    own = {"worst_case": worst_case}
    row, notes, _ = judged((158, GOOD, own), (2, BAD, own), (40, BAD, own | WITHDRAWN))
    assert (row.verdict, row.claimed, row.mean) == ("held", 0.8, 0.79)
    assert (row.wrong, row.wrong_high) == pytest.approx(
        (0.01, proportion_confint(2, 200, method="wilson")[1])
    )
    assert "stood by that in 80% of replications" in notes


def test_a_worst_case_is_wrong_by_its_worst_context():
    own = {"worst_case": True}
    assert judged((70, GOOD, own), (20, [0, 1], own), (10, [1, 0], own))[0].wrong == pytest.approx(
        0.2
    )
    assert judged((70, GOOD, {}), (20, [0, 1], {}), (10, [1, 0], {}))[0].wrong == pytest.approx(
        0.15
    )


@pytest.mark.parametrize(
    ("groups", "verdict"),
    [
        ([(170, GOOD, {}), (29, BAD, {}), (1, GOOD, WITHDRAWN)], "broken"),
        ([(5, GOOD, {}), (195, BAD, WITHDRAWN)], "not claimed"),
        ([(90, BAD, {}), (910, BAD, WITHDRAWN)], "broken"),
        ([(9, None, {}), (1, None, WITHDRAWN)], "not scored"),
        ([(200, GOOD, NARROW)], "design only"),
        ([(9, None, NARROW)], "design only"),
        ([(1, GOOD, WITHDRAWN), (199, GOOD, NARROW)], "design only"),
        ([(200, GOOD, {}), (50, BAD, NARROW)], "partly design only"),
    ],
)
def test_verdicts(groups, verdict):
    row, notes, _ = judged(*groups)
    assert row.verdict == verdict
    assert "guarantee held" not in notes
    assert row.design_only == ("design points only" in notes) == ("design" in verdict)
    assert np.isnan(row.wrong) == (verdict in ("design only", "not scored"))


def test_assumptions_are_shown_once_and_doubts_with_their_share():
    rare = "No event rarer than 1 in {} matters: the run could have missed it."
    sure = {"assumes": [NORMAL, rare.format("1,200")]}
    doubtful = {"assumes": [NORMAL, rare.format("30, or than 1 in 6")], "doubts": [NORMAL]}
    row, notes, results = judged((15, GOOD, sure), (5, GOOD, doubtful | WITHDRAWN))
    assert (row.assumes, row.doubts) == (tuple(doubtful["assumes"]), {NORMAL: 0.25})
    assert notes.count("No event rarer") == 1
    assert f"in 25% of replications: {NORMAL}" in notes
    assert f"{NORMAL} (0.25)" in table_text(results.guarantees(), ".csv")
    assert NORMAL not in table_text(results.guarantees(), ".tex")
