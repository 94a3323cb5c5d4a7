import numpy as np
import pytest
from scipy import stats
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression

from allocgym.envs import SelectionEnv
from allocgym.policies import (
    KN,
    OCBA,
    RSCC,
    EqualAllocation,
    IncompatibleTask,
    LatinHypercube,
    Rinott,
    StaticBest,
    ThompsonSampling,
)
from allocgym.runners import GuaranteeWarning, run_episode
from allocgym.simmodels import LinearOutcomes
from toolkit import ERRORS, column, make, tournament


def crossing(unit=1.0, budget=None, sd=0.3):
    """The best arm depends on `small` alone, beside a covariate `unit` times as large."""
    covariates = {"small": stats.uniform(0, 1), "large": stats.uniform(0, unit)}
    return SelectionEnv(LinearOutcomes([[5, 0, 0], [0, 10, 0]], covariates, sd), budget, delta=1)


def test_it_is_kn_at_each_design_point_apart():
    design, agent = [[0, 0, 0], [0, 0.5, 1], [1, 1, 1]], KN(2, n0=10)
    rscc = RSCC(agent=agent, design=design)
    episode = run_episode(make("Linear", budget=None), rscc, seed=3)
    alone = [run_episode(make("Linear", budget=None, contexts=[x]), agent, seed=3) for x in design]
    assert episode.samples == sum(part.samples for part in alone)
    assert episode.rule.select(design).tolist() == [part.rule.select()[0] for part in alone]
    assert episode.guarantee.holds
    assert "3 design points, not for the population" in str(episode.guarantee)


@pytest.mark.parametrize("agent", [KN(), Rinott(), OCBA(), EqualAllocation(), ThompsonSampling()])
def test_any_single_context_agent_serves(agent):
    rscc = RSCC(agent=agent, design="factorial")
    episode = run_episode(crossing(budget=403), rscc, seed=0, checkpoints=[7, 150])
    assert episode.metrics["pcs"] > 0.99
    if agent.needs_budget:
        assert sorted(part.belief.samples for part in rscc.agents) == [100, 101, 101, 101]
        with pytest.raises(IncompatibleTask, match="never stops"):
            run_episode(crossing(), rscc)


@pytest.mark.parametrize("classifier", [None, LogisticRegression(C=100), RandomForestClassifier(9)])
@pytest.mark.filterwarnings("ignore::allocgym.runners.GuaranteeWarning")
def test_units_do_not_swamp_the_distance(classifier):
    agent = RSCC(design=LatinHypercube(30), classifier=classifier)
    plain, scaled = (run_episode(crossing(unit, sd=0), agent, seed=0).metrics for unit in (1, 1e6))
    assert scaled["pcs"] == pytest.approx(plain["pcs"], abs=1e-3)
    assert scaled["pgs"] > 0.95
    assert not hasattr(classifier, "classes_")


def test_a_vote_that_overrules_a_design_point_voids_the_guarantee():
    agent = RSCC(design=[[0.1, 0], [0.2, 0], [0.9, 0]], neighbours=3)
    with pytest.warns(GuaranteeWarning, match="overrules"):
        assert run_episode(crossing(), agent, seed=0).rule.select([0.9, 0]).tolist() == [0]


def test_a_budget_cuts_it_short():
    with pytest.warns(GuaranteeWarning, match="budget of 3000"):
        assert run_episode(make("Linear", budget=3000), RSCC(), seed=0).samples == 3000


def test_a_classifiers_rule_says_how_to_save_it(tmp_path):
    agent = RSCC(design="factorial", classifier=LogisticRegression())
    with pytest.raises(ValueError, match=r"LogisticRegression cannot be saved.*NearestRule"):
        run_episode(crossing(), agent, seed=0).rule.save(tmp_path / "rule.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(("points", "published"), [(5, 0.95), (10, 0.98)])
def test_the_inventory_problem(points, published):
    env = make("Inventory", budget=None, engine="compiled")
    results = tournament({"env": env}, {"rscc": RSCC(n0=9, design=LatinHypercube(points))}, 150)
    pgs = column(results, "rscc", "pgs")
    rounding = 0.005
    assert pgs.mean() == pytest.approx(published, abs=ERRORS * pgs.std() / np.sqrt(150) + rounding)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: RSCC(delta=1, agent=KN()), "delta would be ignored"),
        (lambda: RSCC(KN()), "name the agent"),
        (lambda: RSCC(agent=StaticBest(), design="extreme"), "cannot use its agent.*restless"),
        (lambda: RSCC(classifier="svm"), "fit"),
        (lambda: RSCC(neighbours=99), "only 16 design point"),
        (lambda: RSCC(agent=OCBA()), "16 design points, but a budget of only 9"),
    ],
)
def test_bad_settings_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build().reset(crossing(budget=9).task)


@pytest.mark.filterwarnings("ignore::allocgym.runners.GuaranteeWarning")
@pytest.mark.parametrize("inner", [KN(50, n0=3), Rinott(50, n0=3)])
def test_checkpoints_change_nothing_when_the_budget_binds(inner):
    env, agent = make("Inventory", engine="compiled", budget=600), RSCC(agent=inner)
    for seed in range(4):
        plain, stopped = (
            run_episode(env, agent, seed, checkpoints=c).score for c in ([], [301, 450])
        )
        assert stopped.metrics == plain.metrics


def test_poor_choices_between_the_design_points_do_not_break_its_guarantee():
    envs = {"env": make("Cancer", budget=None, engine="compiled", paired=True)}
    results = tournament(envs, {"rscc": RSCC(design=[[61, 0.05, 0.9, 0.2]])}, 10)
    assert results.guarantees()["verdict"].tolist() == ["design only"]
    assert not run_episode(make("Slippage", budget=None), RSCC(), 0).guarantee.design_only
