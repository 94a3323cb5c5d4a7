from allocgym.envs import SelectionEnv
from allocgym.policies import Agent, EqualAllocation, FixedArm
from allocgym.runners.catalogue import agent_classes
from allocgym.runners.studies.league import suite, verdicts
from allocgym.runners.studies.league.entrants import FROM_THE_PAPERS, entrants
from allocgym.runners.tournaments.contest import Contest
from allocgym.runners.tournaments.tournament import Executor, run_contests
from allocgym.simmodels import NormalArms


def test_auto_meets_rivals_in_all_four_classes_and_every_agent_has_a_place():
    tasks = [case.env.unwrapped.task for case in suite.cases()]
    fields = [entrants(task) for task in tasks]
    assert {task.kind for task in tasks} == set(Agent.kinds)
    assert all("Auto" in field and len(field) > 2 for field in fields)
    entered = set().union(*fields)
    assert entered >= FROM_THE_PAPERS
    absent = {name for name, kind in agent_classes().items() if not kind.oracle} - entered
    assert absent == {"FixedArm", "PolicyAgent", "WarmStart", "AdaptiveRandomization", "Randomized"}


def test_the_verdicts_follow_the_losses():
    env = SelectionEnv(NormalArms([0, 1, 1.1, 5], 0), 8)

    def verdict(auto, rival):
        contest = Contest("env", env, {"Auto": auto, "OCBA": rival}, 5, metric="opportunity_cost")
        results = run_contests([contest], 0, Executor(1))
        return verdicts.which_agent_when(results).loc[0, ["Auto is", "beats the papers"]].tolist()

    assert verdict(EqualAllocation(), FixedArm(0)) == ["ahead", "yes"]
    assert verdict(FixedArm(1), FixedArm(2)) == ["near the best", ""]
    assert verdict(FixedArm(0), FixedArm(2)) == ["BEHIND", ""]
