"""Which agents meet on a problem."""

from allocgym import policies
from allocgym.envs import Task
from allocgym.policies import OCBA, RSCC, Agent, EqualAllocation
from allocgym.policies.auto.base import Explained
from allocgym.runners.catalogue import agent_classes, fits

# These need something that only a user can give them.
_NEED_SETTINGS = (policies.FixedArm, policies.PolicyAgent, policies.WarmStart)
# These serve a trial's error rates, which the league does not score.
_FOR_TESTING = (policies.AdaptiveRandomization, policies.Randomized)
_FOR_COVARIATES = {
    *("COCBA", "DSCO", "FEVI", "FEVIMonteCarlo", "GPCOCBA", "IKG", "LEVI", "RSCC"),
    *("FixedBudgetTwoStage", "FixedBudgetTwoStagePlus", "TwoStage", "TwoStagePlus"),
}
FROM_THE_PAPERS = _FOR_COVARIATES | {
    *("EUI", "KN", "KnowledgeGradient", "OCBA", "Rinott", "Spectral", "UOCBA"),
    *("KDSK", "MaxMSE", "UniformDesign", "StaticBest", "TemporalExp2", "TemporalExploit"),
    *("EqualAllocation", "EqualAllocation, kriging", "EqualAllocation, linear"),
    *("RandomAllocation", "RSCC with OCBA"),
}
"""The procedures that the five reproduced papers propose, or run as rivals."""


def entrants(task: Task) -> dict[str, Agent]:
    """Every agent that can do the task as it comes, with its default settings.

    With a budget they are those that spend it, and without one those that stop by themselves.
    Oracles stay out, and so do the procedures that were written for Auto, which stands for them.
    Agents for covariates stay out where there are none. Where there are, equal allocation also
    enters with the other models, and RSCC with an agent for a budget.
    """
    agents: dict[str, Agent] = {
        name: kind()
        for name, kind in agent_classes().items()
        if kind not in _NEED_SETTINGS + _FOR_TESTING
    }
    if not task.covariates.names:
        agents = {name: agent for name, agent in agents.items() if name not in _FOR_COVARIATES}
    elif task.kind != "metamodel" and task.model is None:
        agents["EqualAllocation, linear"] = EqualAllocation("linear")
        agents["EqualAllocation, kriging"] = EqualAllocation("kriging")
        agents["RSCC with OCBA"] = RSCC(agent=OCBA(n0=2))
    if task.utility is None:
        agents.pop("UOCBA")  # It is OCBA then.
    return {name: agent for name, agent in agents.items() if _enters(agent, task)}


def _enters(agent: Agent, task: Task) -> bool:
    if isinstance(agent, Explained) and not isinstance(agent, policies.Auto):
        return False
    budgeted = task.budget is not None
    return fits(agent, task) and not agent.oracle and agent.needs_budget == budgeted
