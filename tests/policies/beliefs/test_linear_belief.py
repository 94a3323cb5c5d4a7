import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from allocgym.envs import Outcomes, Task
from allocgym.policies import FEVI, LinearModel, RandomAllocation, load_rule
from allocgym.policies.beliefs import LinearBelief
from allocgym.policies.beliefs.decisions import Reported
from toolkit import ERRORS, assert_mean, rng

COVARIATES = {"age": stats.norm(60, 8), "site": ["a", "b", "c"]}
TASK = Task(["none", "drug"], COVARIATES, kind="trial")
TERMS = {"shared": ["age", "site"], "by_arm": {"drug": ["1", "site=c*age"]}}
NAMES = ["1", "age", "site=b", "site=c", "drug: 1", "drug: age*site=c"]
MEAN = np.array([1, 0, 0, 0, 2, 0.0])
FACTORS = rng().normal(size=(6, 6))
SINGULAR = FACTORS[:, :3] * (np.arange(6) != 2)[:, None]
PRIORS = {"full": FACTORS @ FACTORS.T, "singular": SINGULAR @ SINGULAR.T, "zero": np.zeros((6, 6))}


def data(n, seed=0, sd=2.0):
    generator = rng(seed)
    arms, contexts = generator.integers(2, size=n), TASK.covariates.sample(n, generator)
    age, site = contexts.T
    rows = np.column_stack([age**0, age, site == 1, site == 2, arms, arms * age * (site == 2)])
    return arms, contexts, rows, rows @ [5, 0.1, 1, -1, 3, 0.05] + generator.normal(0, sd, n)


def batch_posterior(covariance, rows, values, noise):
    """The textbook formula, in a form that needs no inverse of the prior."""
    posterior = np.linalg.solve(np.eye(6) + covariance @ rows.T @ rows / noise, covariance)
    return MEAN + posterior @ rows.T @ (values - rows @ MEAN) / noise, posterior


def belief_with(covariance=PRIORS["full"], task=TASK, noise_sd=2):
    model = LinearModel(**TERMS, prior_mean=MEAN, prior_covariance=covariance, noise_sd=noise_sd)
    return LinearBelief(task, rng(), model)


def covariance_of(belief, root):
    root = belief.labelling.prior_root @ root
    return root @ root.T


@pytest.mark.slow
@pytest.mark.parametrize("prior", PRIORS)
def test_100_000_updates_agree_with_batch_regression(prior):
    arms, contexts, rows, values = data(100_000)
    belief = belief_with(PRIORS[prior])
    belief.observe(Outcomes(range(100_000), arms, contexts, values))
    mean, covariance = batch_posterior(PRIORS[prior], rows, values, 4)
    assert belief.table().index.tolist() == NAMES
    np.testing.assert_allclose(belief.posterior_mean, mean, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(belief.posterior_covariance, covariance, rtol=1e-5, atol=1e-11)
    np.testing.assert_allclose(
        belief.rule().means(contexts[:9])[range(9), arms[:9]], rows[:9] @ mean, 1e-6
    )


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (1e6, 1), (0, 1e-6)])
def test_by_default_it_is_least_squares_in_any_units(shift, scale):
    arms, contexts, rows, values = data(200)
    belief = LinearBelief(TASK, rng(), LinearModel(**TERMS))
    for outcome in zip(arms, contexts, shift + scale * values, strict=True):
        belief.observe(Outcomes(None, *outcome))
    fit = sm.OLS(values, rows).fit()
    np.testing.assert_allclose(
        (belief.posterior_mean - shift * np.eye(6)[0]) / scale, fit.params, 1e-4
    )
    np.testing.assert_allclose(belief.posterior_covariance / scale**2, fit.cov_params(), 1e-3)
    np.testing.assert_allclose(belief.noise_sd / scale, fit.scale**0.5, 1e-5)


def test_unknown_noise_is_estimated_under_a_given_prior():
    arms, contexts, rows, values = data(3000, sd=30)
    belief = belief_with(noise_sd=None)
    belief.observe(Outcomes(None, arms, contexts, values))
    assert belief.noise_sd[0] == pytest.approx(30, rel=4 / np.sqrt(6000))
    mean, _ = batch_posterior(PRIORS["full"], rows, values, belief.noise_sd[0] ** 2)
    np.testing.assert_allclose(belief.posterior_mean, mean, atol=1e-7)


def test_each_arm_can_have_its_own_known_noise_and_a_cost_keeps_its_sign():
    arms, contexts, rows, costs = data(50)
    belief = belief_with(
        task=Task(TASK.arms, COVARIATES, minimize=True, noise_sd=[1, 3]), noise_sd=None
    )
    belief.observe(Outcomes(None, arms, contexts, -costs))
    sds = np.array([1, 3])[arms]
    mean, _ = batch_posterior(PRIORS["full"], rows / sds[:, None], costs / sds, 1)
    np.testing.assert_allclose(belief.posterior_mean, mean, atol=1e-8)


@given(st.permutations(range(12)), st.integers(0, 12), st.sets(st.integers(0, 11)), st.booleans())
def test_the_pipeline_in_any_order_and_with_drop_outs(order, reported, dropped, with_ids):
    arms, contexts, rows, values = data(12)
    belief = belief_with()
    for arm, context in zip(arms, contexts, strict=True):
        belief.assign(arm, context)
        if len(belief.pending) == 7:
            belief.cleared_root()
    for place, i in enumerate(order[:reported]):
        outcome = Outcomes(i if with_ids else None, arms[i], contexts[i], values[i])
        belief.observe(Outcomes(dropped=i) if i in dropped else outcome)
        if place == 3:
            belief.cleared_root()
    seen = [i for i in order[:reported] if i not in dropped]
    assert sorted(belief.pending) == sorted(order[reported:])
    mean, _ = batch_posterior(PRIORS["full"], rows[seen], values[seen], 4)
    np.testing.assert_allclose(belief.posterior_mean, mean, atol=1e-8)
    expected = seen + order[reported:]
    _, cleared = batch_posterior(PRIORS["full"], rows[expected], values[expected], 4)
    np.testing.assert_allclose(covariance_of(belief, belief.cleared_root()), cleared, atol=1e-8)


def test_a_subject_who_got_another_arm_counts_for_that_arm():
    arms, contexts, rows, values = data(3)
    belief = belief_with()
    for arm, context in zip([1 - arms[0], *arms[1:]], contexts, strict=True):
        belief.assign(arm, context)
    belief.cleared_root()
    belief.observe(Outcomes(0, arms[0], contexts[0], values[0]))
    _, cleared = batch_posterior(PRIORS["full"], rows, values, 4)
    np.testing.assert_allclose(covariance_of(belief, belief.cleared_root()), cleared, atol=1e-8)


def test_draws_and_estimates_follow_the_posterior():
    belief, context = belief_with(), np.array([70.0, 2])
    rows = np.array([[1, 70, 0, 1, 0, 0], [1, 70, 0, 1, 1, 70]])
    draws, (means, errors) = belief.draw(context, rng(), 20_000), belief.estimate(context)
    np.testing.assert_allclose(
        [means, errors**2], [rows @ MEAN, np.diag(rows @ PRIORS["full"] @ rows.T)]
    )
    assert_mean(draws, means)
    assert_mean((draws - means) * (draws - means)[:, :1], rows @ PRIORS["full"] @ rows[0])


def test_priors_can_be_written_by_name_and_in_tiny_units():
    variances = dict.fromkeys(NAMES, 1e4) | {"age": 1e-20, "site=b": 0}
    belief = LinearBelief(
        TASK, rng(), LinearModel(**TERMS, prior_mean={"drug: 1": 2}, prior_covariance=variances)
    )
    assert belief.posterior_mean.tolist() == [0, 0, 0, 0, 2, 0]
    np.testing.assert_allclose(belief.table()["sd"], [100, 1e-10, 0, 100, 100, 100])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"prior_mean": [0, 1]},
            r"prior_mean has shape \(2,\), but the model has 6 coefficients: 1, age",
        ),
        ({"prior_mean": {"durg: 1": 1}}, "did you mean 'drug: 1'"),
        ({"prior_covariance": np.eye(5)}, r"prior_covariance has shape \(5, 5\)"),
        (
            {"prior_covariance": 2 * np.eye(6) - 1},
            "prior_covariance must be positive semi-definite",
        ),
        ({"prior_covariance": -np.eye(6)}, "prior_covariance must be positive semi-definite"),
        ({"prior_covariance": np.tri(6)}, "prior_covariance must be symmetric"),
        ({"prior_covariance": -1}, "variances in prior_covariance must be at least 0"),
        ({"prior_covariance": {"1": 1}}, "lacks the coefficient 'age'"),
        ({"shared": ["agee"]}, "unknown covariate 'agee': did you mean 'age'"),
        ({"shared": "age"}, r"write \['age'\]"),
        ({"by_arm": {"drugs": ["1"]}}, "unknown arm in by_arm: 'drugs'"),
        ({"noise_sd": 0}, "noise_sd must be above 0"),
    ],
)
def test_a_bad_model_is_refused_by_name(settings, message):
    with pytest.raises(ValueError, match=message):
        FEVI(LinearModel(**TERMS | settings)).reset(TASK)


def test_a_refused_reset_leaves_the_agent_as_it_was():
    agent = FEVI(LinearModel(**TERMS))
    agent.reset(TASK, 0)
    belief = agent.belief
    with pytest.raises(ValueError, match="unknown"):
        agent.reset(Task(3, {"x": [0, 1]}, kind="trial"))
    assert agent.belief is belief
    assert agent.act([60, "a"]) in (0, 1)


@pytest.mark.parametrize("agent", [FEVI(), RandomAllocation()])
@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (Outcomes([1, 0], 1, [60, 0], [1, 2]), "decision 0 is reported twice"),
        (Outcomes([1, 1], 1, [60, 0], [1, 2]), "decision 1 is reported twice"),
        (Outcomes(1, 1, [60, 0], 1, dropped=[0]), "decision 0 is reported twice"),
        (Outcomes([1, 2], [1, 2], [60, 0], [1, 2]), "arm 2 is out of range"),
        (Outcomes([1, 2], 1, [[60, 0], [60, 7]], [1, 2]), "'site' = 7"),
        (Outcomes(1, 1, None, 1), "2 value"),
    ],
)
def test_bad_outcomes_leave_the_belief_unchanged(agent, bad, message):
    agent.reset(TASK, 0)
    agent.observe(Outcomes(0, 0, [60, 0], 5))
    before = agent.recommend()._parameters()
    with pytest.raises(ValueError, match=message):
        agent.observe(bad)
    assert (agent.recommend()._parameters(), agent.belief.samples) == (before, 1)
    agent.observe(Outcomes(1, 1, [60, 0], 1))


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(1, 4))))
def test_reported_ids_behave_as_a_set(spans):
    reported, plain = Reported(), set()
    for first, count in spans:
        ids, outcomes = (
            set(range(first, first + count)),
            Outcomes.from_runs([(first, 0, None, [0] * count)]),
        )
        if ids & plain:
            with pytest.raises(ValueError, match=f"decision {min(ids & plain)} "):
                reported.add(outcomes)
        else:
            reported.add(outcomes)
            plain |= ids
    assert len(reported._edges) == 2 * sum(i - 1 not in plain for i in plain)


def test_ids_are_checked_against_the_decisions_made():
    agent = FEVI()
    agent.reset(Task(2, kind="trial"), 0)
    arm = agent.act()
    with pytest.raises(ValueError, match="decision 1 has not been made"):
        agent.observe(Outcomes(1, arm, None, 1))
    agent.observe(Outcomes(None, arm, None, 1))
    with pytest.raises(ValueError, match="decision 0 is reported twice"):
        agent.observe(Outcomes(0, arm, None, 1))


@pytest.mark.parametrize("model", [LinearModel(), LinearModel(["age", "site"], ["1"])])
@pytest.mark.parametrize("sd", [0, 1e9])
def test_a_terrible_arm_leaves_the_others_to_least_squares(model, sd):
    arms, contexts, rows, values = data(200)
    belief = LinearBelief(Task(3, COVARIATES, kind="trial"), rng(), model)
    penalties = rng().normal(-1e14, sd, 20) + (rows[:20, 1:4] @ [0.1, 1, -1] if model.shared else 0)
    belief.observe(Outcomes(None, 2, contexts[:20], penalties))
    belief.observe(Outcomes(None, arms, contexts, values))
    design = np.c_[rows[:, :4], rows[:, : 1 if model.shared else 4] * arms[:, None]]
    fit = sm.OLS(values, design).fit()
    # A penalty that follows the shared slopes without noise is right to sharpen them.
    tolerance = 1e-4 if sd or not model.shared else ERRORS * fit.scale**0.5 / np.sqrt(20)
    found = belief.rule().means(contexts)[range(200), arms]
    np.testing.assert_allclose(found, fit.fittedvalues, atol=tolerance)
    if sd or not model.shared:
        np.testing.assert_allclose(belief.noise_sd[:2], fit.scale**0.5, 1e-4)


def test_an_arm_without_outcomes_is_tried_after_a_penalty_but_not_recommended():
    agent = FEVI(LinearModel(noise_sd=1))
    agent.reset(Task(3, kind="trial"), 0)
    agent.observe(Outcomes(None, [0, 1, 1], None, [-1e12, 5, 3]))
    assert (agent.recommend().select().tolist(), agent.act()) == ([1], 2)


def test_a_cubic_in_unix_time_keeps_its_digits_when_saved(tmp_path):
    task, times = Task(1, {"t": stats.uniform(1.7e9, 60)}), np.linspace(0, 60, 30)
    belief = LinearBelief(task, rng(), LinearModel((), ["1", "t", "t^2", "t^3"]))
    belief.observe(Outcomes(None, 0, 1.7e9 + times[:, None], (times - 20) ** 3))
    belief.rule().save(tmp_path / "rule.json")
    found = load_rule(tmp_path / "rule.json").predict(1.7e9 + times)
    np.testing.assert_allclose(found, (times - 20) ** 3, atol=0.05)
    assert belief.names[-1] == "0: (t-1700000030)^3"


def test_a_model_that_depends_on_the_origin_keeps_it():
    belief = LinearBelief(
        Task(1, {"t": stats.uniform(1.7e9, 60)}), rng(), LinearModel((), ["1", "t^2"])
    )
    assert belief.names == ["0: 1", "0: t^2"]
