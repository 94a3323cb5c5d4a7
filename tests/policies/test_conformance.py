"""What holds for every agent class. A class joins by being exported from `allocgym.policies`."""

import copy
import pickle
import random

import numpy as np
import pytest
from scipy import stats

from allocgym.envs import Batch, Outcomes, Quantile, SelectionEnv, TrialEnv
from allocgym.policies import IncompatibleTask, load_rule
from allocgym.runners import run_episode
from allocgym.runners.catalogue import agent_classes, fits
from allocgym.simmodels import BernoulliArms, FunctionSimulator, LinearOutcomes, NormalArms
from toolkit import case, make, rng

pytestmark = pytest.mark.filterwarnings("ignore::allocgym.runners.GuaranteeWarning")

MIXED = {"dose": stats.uniform(0, 10), "sex": ["f", "m"]}
CROSSING = [[0, 1, 0], [10, -1, 1]]
ENVS = {
    "normal": SelectionEnv(NormalArms([0, 0, 9]), 160, delta=1),
    "cost": SelectionEnv(NormalArms([1e6, 1e6 - 9], known_sd=True, minimize=True), 120, delta=1),
    "binary": SelectionEnv(BernoulliArms([0.02, 0.98]), 120, delta=0.3),
    "constant": SelectionEnv(NormalArms([2, 2], 0), 120, delta=1),
    "tiny budget": SelectionEnv(NormalArms([0, 1, 2]), 2, delta=1),
    "utility": SelectionEnv(NormalArms([0, 1], [1, 2]), 60, utility=Quantile(0.1)),
    "covariates": SelectionEnv(
        LinearOutcomes(CROSSING, MIXED, 0.1), 96, [[0, 0], [10, 0], [2, 1], [9, 1]], delta=1
    ),
    "trial": make("Trial", budget=60, delay=stats.expon(scale=5), dropout=0.1).unwrapped,
    "continuous trial": TrialEnv(LinearOutcomes(CROSSING, MIXED, minimize=True), 60, delay=4),
    "restless": make("RestlessBandit", budget=130).unwrapped,
    "bump": make("Bump", budget=14).unwrapped,
    "queue": make("QueueMetamodel", budget=14, customers=20).unwrapped,
}


def cases():
    """Each agent on each task that it can do. The quick tier has its first, and the tiny budget."""
    for name, kind in agent_classes().items():
        tasks = [task for task, env in ENVS.items() if fits(kind(), env.task)]
        for task in tasks:
            quick = task in (tasks[0], "tiny budget")
            yield case(kind, ENVS[task], id=f"{name} on {task}", slow=not quick)


CASES = list(cases())
each_case = pytest.mark.parametrize(("kind", "env"), CASES)


def start(env, agent, seed=0):
    agent.reset(env.task, seed)
    observation, _ = env.reset(seed=seed)
    if agent.oracle:
        agent.reveal(*env.truth_on_menu())
    return observation


def advance(env, agent, observation, steps=None, between=lambda: None):
    """Play on, and return the last observation and all the outcomes."""
    seen = []
    while not agent.done and env.samples != env.task.budget and len(seen) != steps:
        action = agent.act(observation)
        if isinstance(action, Batch):
            assert action.size <= env.task.budget - env.samples
        else:
            assert action in env.action_space
        observation, *_, info = env.step(action)
        agent.observe(info["outcomes"])
        seen.append(info["outcomes"])
        between()
    return observation, seen


def answers(rule, env):
    contexts = env.task.covariates.sample(50, rng())
    predicted = rule.predict(contexts).tolist() if env.task.kind == "metamodel" else None
    return rule.select(contexts).tolist(), predicted


@pytest.mark.parametrize("kind", agent_classes().values())
def test_it_is_documented_and_has_a_task_that_it_can_do(kind):
    assert kind.__doc__
    assert repr(kind()).startswith(f"{kind.__name__}(")
    assert any(fits(kind(), env.task) for env in ENVS.values())
    with pytest.raises(RuntimeError, match="reset"):
        kind().act(None)


@pytest.mark.parametrize("kind", agent_classes().values())
def test_it_refuses_other_tasks_by_name(kind):
    for env in ENVS.values():
        if env.task.kind not in kind.kinds:
            with pytest.raises(IncompatibleTask, match=f"{kind.__name__} .* {env.task.kind} task"):
                kind().reset(env.task)


@each_case
def test_a_seed_fixes_its_episode_and_reset_forgets(kind, env):
    agent, states = kind(), (random.getstate(), str(np.random.get_state()))  # noqa: NPY002
    first = advance(env, agent, start(env, agent))[1], answers(agent.recommend(), env)
    advance(env, agent, start(env, agent, seed=1))
    assert (advance(env, agent, start(env, agent))[1], answers(agent.recommend(), env)) == first
    assert states == (random.getstate(), str(np.random.get_state()))  # noqa: NPY002


@each_case
def test_it_recommends_at_any_time_without_changing_course(kind, env):
    def look():
        choices, _ = answers(agent.recommend(), env)
        assert set(choices) <= set(range(len(env.task.arms)))

    agent = kind()
    expected = advance(env, agent, start(env, agent))[1]
    observation = start(env, agent)
    look()
    assert advance(env, agent, observation, between=look)[1] == expected


@each_case
def test_a_pickled_agent_goes_on_identically(kind, env):
    agent = kind()
    observation, _ = advance(env, agent, start(env, agent), steps=1)
    twins = copy.deepcopy(env), pickle.loads(pickle.dumps(agent))
    assert advance(env, agent, observation)[1] == advance(*twins, observation)[1]


@each_case
def test_its_rule_survives_saving(kind, env, tmp_path):
    rule = run_episode(env, kind(), seed=0).rule
    rule.save(tmp_path / "rule.json")
    loaded = load_rule(tmp_path / "rule.json")
    assert answers(loaded, env) == answers(rule, env)
    assert (loaded.arms, loaded.guarantee) == (env.task.arms, rule.guarantee)


@each_case
def test_it_runs_with_every_floating_point_error_raised(kind, env):
    with np.errstate(all="raise"):
        strict = run_episode(env, kind(), seed=0)
        choices = answers(strict.rule, env)
    assert choices == answers(run_episode(env, kind(), seed=0).rule, env)


@each_case
def test_checkpoints_do_not_change_the_end(kind, env):
    stops = [1, env.task.budget // 2 + 1]
    plain, stopped = (run_episode(env, kind(), 0, checkpoints=given) for given in ([], stops))
    assert stopped.samples == plain.samples
    assert stopped.score.metrics == pytest.approx(plain.score.metrics)
    for stop in stops:
        assert stopped.checkpoints[stop].samples == min(stop, plain.samples)


@pytest.mark.parametrize(
    ("kind", "env"),
    [each for each in CASES if each.id.split(" on ")[1] in ("normal", "cost", "binary")],
)
def test_if_it_samples_it_finds_an_obvious_best(kind, env):
    episode = run_episode(env, kind(), seed=0)
    assert episode.metrics["pcs"] == 1 or episode.samples == 0


@pytest.mark.parametrize(
    "kind", [k for k in agent_classes().values() if fits(k(), ENVS["normal"].task)]
)
def test_it_works_with_no_environment(kind):
    simulator, generator = FunctionSimulator(lambda arm, x, r: r.normal(9 * arm), 3), rng()
    agent, spent = kind(), 0
    agent.reset(ENVS["normal"].task, 0)
    if agent.oracle:
        agent.reveal(np.array([[0, 9, 18.0]]), np.ones((1, 3)))
    while not agent.done and spent < 160:
        action = agent.act(None)
        arms = action.arms.repeat(action.replications) if isinstance(action, Batch) else [action]
        for arm in reversed(arms):
            agent.observe(Outcomes(arms=arm, values=simulator.sample(arm, None, 1, generator)))
        spent += len(arms)
    assert agent.recommend().select().tolist() == [2] or spent == 0
