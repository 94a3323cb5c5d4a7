"""Trained policies, and wrapped environments, in the runners."""

import threading
from importlib import import_module

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import NormalizeObservation
from numba.core.compiler_lock import global_compiler_lock

from allocgym.policies import EqualAllocation, PolicyAgent, RandomAllocation
from allocgym.runners import FixedTruthWarning, run_episode
from toolkit import column, make, tournament


class Counting:
    """A recurrent, maskable model, which goes round the allowed actions."""

    def predict(self, observation, state=None, deterministic=False, action_masks=None):
        allowed = np.flatnonzero(action_masks)
        return allowed[(state or 0) % len(allowed)], (state or 0) + 1


def test_a_model_gets_masks_and_a_memory_that_lasts_one_episode():
    agent, env = PolicyAgent(Counting()), make("TrainTrial", arms=3, groups=1, budget=7)
    for seed in range(2):
        arms = run_episode(env, agent, seed, checkpoints=[4]).log()["arm"]
        assert "".join(arms) == "0210120"


@pytest.mark.slow
def test_a_models_normalisation_is_applied(tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    env = make("RestlessBandit", budget=60)
    envs = sb3.common.vec_env.VecNormalize(sb3.common.vec_env.DummyVecEnv([lambda: env]))
    model = sb3.PPO("MlpPolicy", envs, n_steps=64, n_epochs=1, seed=0).learn(64)
    agent, (observation, _), differ = PolicyAgent(model), env.reset(seed=0), 0
    for _ in range(60):
        right = model.predict(envs.normalize_obs(observation), deterministic=True)[0]
        assert agent.act(observation) == right
        differ += model.predict(observation, deterministic=True)[0] != right
        observation = env.step(right)[0]
    assert differ
    model.save(tmp_path / "model.zip")
    with pytest.warns(UserWarning, match="loaded without it"):
        PolicyAgent(sb3.PPO.load(tmp_path / "model.zip"))


@pytest.mark.slow
def test_sampled_actions_follow_the_seed():
    sb3, torch = pytest.importorskip("stable_baselines3"), pytest.importorskip("torch")
    env = make("TrainSelection", arms=3)
    agent = PolicyAgent(sb3.PPO("MlpPolicy", env, seed=0), deterministic=False)
    state = torch.get_rng_state()
    first, other, again = (run_episode(env, agent, seed).allocation.tolist() for seed in (0, 1, 0))
    assert first == again != other
    assert torch.equal(state, torch.get_rng_state())


def test_a_fixed_truth_draws_a_warning():
    agent = PolicyAgent(lambda observation: 0)
    with pytest.warns(FixedTruthWarning, match="never changes"):
        assert run_episode(make("Slippage"), agent, 0).metrics["pcs"] == 1
    with pytest.warns(FixedTruthWarning, match="'mine' on 'fixed'"):
        tournament({"fixed": make("Slippage")}, {"mine": agent}, 1)
    assert run_episode(make("Slippage", shuffle=True), agent, 0).samples == 500


def test_a_wrapper_remembers_nothing_between_replications():
    def rewards(others):
        env = NormalizeObservation(make("RestlessBandit", budget=30))
        mine = PolicyAgent(lambda observation: observation[15:20].argmax())
        return column(tournament({"e": env}, others | {"mine": mine}, 4), "mine", "reward").tolist()

    assert rewards({}) == rewards({"other": RandomAllocation()})
    locked = gymnasium.Wrapper(make("Slippage"))
    locked.lock = threading.Lock()
    with pytest.warns(UserWarning, match="cannot be copied"):
        tournament({"e": locked}, {"equal": EqualAllocation()}, 1)


def test_a_time_limit_is_the_same_budget_for_batches_and_steps():
    env = make("Slippage", max_episode_steps=50)
    agents = {"batches": EqualAllocation(), "steps": RandomAllocation()}
    assert [run_episode(env, agent, 0).samples for agent in agents.values()] == [50, 50]
    assert tournament({"e": env}, agents, 1).table()["samples"].tolist() == [50, 50]


def test_an_episodes_seconds_leave_out_compiling(monkeypatch):
    now = [0.0]  # The clock moves only when the agent moves it.

    class Compiling(EqualAllocation):
        def recommend(self):
            now[0] += 1
            with global_compiler_lock:
                now[0] += 100
            return super().recommend()

    import_module("allocgym.simmodels.support.jit")
    monkeypatch.setattr("allocgym.simmodels.support.lazy.perf_counter", lambda: now[0])
    assert run_episode(make("Slippage"), Compiling(), 0).metrics["seconds"] == pytest.approx(1)
