"""A trace is of the episode that the same seed and actions give."""

import numpy as np
import pytest
from scipy import stats

from allocgym.envs import RestlessBanditEnv, TrialEnv
from allocgym.simmodels import ArmaArm, LinearOutcomes
from toolkit import rng

COSTS = LinearOutcomes([[5, 1], [6, -1]], {"x": stats.norm()}, minimize=True)


@pytest.mark.parametrize("delay", [0, 3, stats.gamma(2, scale=3)])
def test_a_trials_trace_holds_what_the_agent_is_told_and_when(delay):
    env, arms = TrialEnv(COSTS, 300, delay, dropout=0.2), rng().integers(2, size=300)
    env.reset(seed=4)
    told = [env.step(arm)[-1]["outcomes"] for arm in arms[:10]]
    trace = env.trace(arms, seed=4)  # In the middle of the episode, which must not notice.
    told += [env.step(arm)[-1]["outcomes"] for arm in arms[10:]]

    assert list(trace) == ["time", "event", "entity", "value"]
    trace["step"] = (trace["event"] == "assignment").cumsum() - 1
    rows = dict(list(trace.groupby("event")))
    assert rows["assignment"]["value"].tolist() == arms.tolist()
    covariate = rows["covariate x"]["value"].tolist()
    assert [
        (r.step, r.entity, covariate[r.entity], r.value) for r in rows["outcome"].itertuples()
    ] == [
        (step, o.id, o.context[0], -o.value) for step, outcomes in enumerate(told) for o in outcomes
    ]
    assert rows["dropout"][["step", "entity"]].to_numpy().tolist() == [
        [step, subject] for step, outcomes in enumerate(told) for subject in outcomes.dropped
    ]


def test_a_bandits_reward_and_regret_can_be_recomputed_from_its_trace():
    env, arms = RestlessBanditEnv([ArmaArm(ar=[0.9]), ArmaArm(1)], 20), [0, 1, 1, 0] * 5
    trace = env.trace(arms, seed=2)
    env.reset(seed=2)
    rewards = [env.step(arm)[1] for arm in arms]
    assert trace.query("event == 'play'")["value"].tolist() == rewards
    paths = trace.query("event == 'state'").pivot(index="time", columns="entity", values="value")
    assert paths.to_numpy()[np.arange(20), arms].tolist() == rewards
    assert paths.max(axis=1).sum() - sum(rewards) == pytest.approx(env.score().metrics["regret"])


@pytest.mark.parametrize(("kind", "model"), [(TrialEnv, COSTS), (RestlessBanditEnv, [ArmaArm()])])
def test_a_trace_includes_the_events_of_a_subclass(kind, model):
    class Audited(kind):
        def step(self, action):
            self.log_event(self.samples, "audit")
            return super().step(action)

    trace = Audited(model, 3).trace([0, 0, 0])
    assert trace.query("event == 'audit'")["time"].tolist() == [0, 1, 2]
