"""A run of `select` at one moment, which is what a result is made from."""

import numpy as np

from allocgym.policies import Reason
from allocgym.runners.experiment.seeds import Seeds
from allocgym.runners.experiment.state import RunState
from allocgym.simmodels import SimulatorError

_CUT_SHORT = {
    "time": ("the time was up first", Reason.TIME),
    "stopped": ("the callback stopped the run", Reason.INTERRUPTED),
    "interrupted": ("the run was interrupted", Reason.INTERRUPTED),
    "error": ("an error ended the run", Reason.ERROR),
}


class Snapshot:
    """The calls that have been told, and the `agent` that has had them, whose arms are `open`.

    Raises:
        SimulatorError: If there is no option that works.
    """

    def __init__(self, state: RunState, seeds: Seeds, told: int, ending: str) -> None:
        self.task = state.task
        self.goal = state.goal
        self.log = state.log.head(told)
        self.seeds = seeds
        self.made = state.made
        self.dropped = sorted(state.closed)
        self.failures = np.bincount(self.log.options[state.failed], minlength=len(self.task.arms))
        self.first_failure = self.log.errors[state.failed[0]] if state.failed else None
        if state.failed and not state.answerable:
            first = np.array(state.failed[:1])
            option = self.task.arms[self.log.options[first].item()]
            raise SimulatorError(
                f"no option works: {len(state.failed):,} calls failed. The first was on the option "
                f"{option!r} with the seed {seeds.of(self.log, first).item()}: {self.first_failure}"
            )
        replay = state.catch_up()
        if not state.made:
            name = type(replay.agent).__name__
            raise ValueError(
                f"{name} asked for no samples, so there is no answer: use another agent"
            )
        if ending != "running":
            replay.release()
        self.agent = replay.agent
        self.open = replay.open
        self.rule = state.recommend(_CUT_SHORT.get(ending))
