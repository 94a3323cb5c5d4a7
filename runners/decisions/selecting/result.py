"""What `select` returns."""

from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from allocgym.policies import Auto, FixedRule, Guarantee, Rule
from allocgym.runners.decisions.selecting import tables
from allocgym.runners.decisions.selecting.account import Account
from allocgym.runners.decisions.selecting.findings import Findings
from allocgym.runners.decisions.selecting.options import Options
from allocgym.runners.decisions.selecting.progress import Progress
from allocgym.simmodels import SimulatorError
from allocgym.simmodels.support import LazyModule
from allocgym.simmodels.support.files import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_figures = LazyModule("allocgym.runners.decisions.selecting.figures")
_page = LazyModule("allocgym.runners.decisions.selecting.page")
_SKIPPED = "The calls that failed would have been like the rest."
_CUT_SHORT = {
    "time": "the time was up first",
    "interrupted": "the run was interrupted",
    "error": "an error ended the run",
}


class Selection:
    """The answer of `select`, and the evidence for it. Print it for a summary.

    Args:
        progress: The calls that were made. `select` makes a `Selection`, and you need not.
        options: The user's objects and their labels.
        alpha: The chance of error of the intervals and the contenders.
        seed: The run's seed.
        ending: Why it stopped: "finished", "time", "interrupted" or "error".

    Attributes:
        best: The best option, as your own object. With `top` or two objectives it is a list, the
            best first. It is `None` if no option meets the constraints, and with a population
            unless the rule gives every subject the same option.
        contenders: The options that the data cannot rule out at `alpha`, the best first. An option
            that was never tried is among them, and with a population all that work are.
        samples: The number of calls of the model, failed ones included.
        guarantee: The `Guarantee`, if one was asked for, and otherwise `None`.
        rule: The `Rule` that gives each subject an option. Without a population it gives the first
            of the best, and is `None` if there is none.
        ending: Why it stopped, as above.
        cautions: What a reader should know about failed calls or an interruption, in sentences.
    """

    def __init__(
        self, progress: Progress, options: Options, alpha: float, seed: int, ending: str
    ) -> None:
        task, goal = progress.history.task, progress.goal
        if not progress.good or len(progress.dropped) == len(task.arms):
            first = next(iter(progress.failed))
            raise SimulatorError(
                f"no option works: {len(progress.failed):,} calls failed. The first was on the "
                f"option {task.arms[progress.calls[first].option]!r} with the seed "
                f"{progress.calls[first].seed}: {progress.failed[first]}"
            )
        rule = progress.replay.recommend()
        self.samples = sum(call.reply is not None for call in progress.calls)
        self.ending = ending
        self.guarantee = _guarantee(progress, rule, alpha, ending)
        self._log, found = tables.by_call(progress, options), None
        self.rule: Rule | None = rule
        if task.covariates.names:
            self._table = tables.by_share(progress, options, rule)
            places = {label: place for place, label in enumerate(options.labels)}
            order = [places[label] for label in self._table["option"]]
            chosen = order[:1] if (self._table["share"] > 0).sum() == 1 else []
            contenders = [place for place in order if place not in progress.dropped]
        else:
            found = Findings(progress, alpha, int(rule.select()[0]))
            self._table, chosen = tables.by_option(progress, options, found), found.chosen
            contenders = found.order[found.contenders[found.order]].tolist()
            self.rule = FixedRule(task, chosen[0]) if chosen else None
        if self.rule:
            self.rule.guarantee = self.guarantee
        objects = [options.objects[place] for place in chosen]
        self.best: Any = (objects if goal.several else objects[0]) if objects else None
        self.contenders = [options.objects[place] for place in contenders]
        self._account = Account(
            progress, options, found, self._table, rule, self.guarantee, alpha, seed, ending
        )
        self.cautions = self._account.cautions

    def table(self) -> pd.DataFrame:
        """The options, the best first.

        Returns:
            A row for each option: its label as `option`; its factors; its successful `samples`; the
            objective's sample `mean`, and `low` and `high`, which hold all the true means at once
            but for a chance of `alpha`; the `estimate` that it is ranked by; `chance_best`, the
            believed chance that it belongs in the answer; whether it is a `contender`; its
            `failures`; and the sample means of the other outputs. With constraints there is also
            `chance_feasible`. With a population there are only the samples, the failures, the
            `share` of subjects that the rule gives it, and the `estimate` of its mean over all.
        """
        return self._table.copy()

    def log(self) -> pd.DataFrame:
        """Every call of the model, in the order that they were asked for.

        Returns:
            A row for each call: its number as `call`, the `option`, its factors and any subject,
            the `seed`, any `error`, and the outputs. A model that returns just a number has the
            output `outcome`. To repeat a call, give the model `numpy.random.default_rng(seed)`,
            or the seed itself if that is what it takes.
        """
        return self._log.copy()

    def plot(self) -> "Figure":
        """Draw the best options' means with their intervals, or the two objectives, or the shares.

        Returns:
            A matplotlib figure.
        """
        return _figures.main(self._account)

    def report(self, path: str | PathLike[str]) -> None:
        """Write one HTML page with the answer and its evidence, which needs no other file.

        Args:
            path: The file to write. One that exists is replaced, whole or not at all.

        Raises:
            ValueError: If `path` is a store, a live experiment or a folder.
        """
        text = _page.page(self._account)
        with replacing(path) as file:
            file.write(text)

    def __repr__(self) -> str:
        return self._account.text()

    def _repr_html_(self) -> str:
        return _page.fragment(self._account)


def _guarantee(progress: Progress, rule: Rule, alpha: float, ending: str) -> Guarantee | None:
    task, agent = progress.history.task, progress.replay.agent
    guarantee = getattr(rule, "guarantee", None)
    if not task.delta and isinstance(agent, Auto) and agent.delta is None:
        return None  # With no budget, Auto takes it that one is wanted.
    if not progress.goal.plain and (guarantee or task.delta):
        reason = "there is none for top, constraints or two objectives"
        return Guarantee(task.delta, alpha, False, "").voided(reason)
    if guarantee is not None and not guarantee.holds and not progress.replay.agent.done:
        if ending in _CUT_SHORT:
            return guarantee.voided(_CUT_SHORT[ending])
        if len(progress.calls) >= (task.budget or 0) > 0:
            return guarantee.voided(f"the budget of {task.budget} samples ended first")
    if guarantee and progress.failed:
        assumes, statement = (*guarantee.assumes, _SKIPPED), f"{guarantee} {_SKIPPED}"
        return replace(guarantee, assumes=assumes, statement=statement)
    return guarantee
