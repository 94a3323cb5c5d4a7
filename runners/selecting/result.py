"""What `select` returns."""

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from allocgym.policies import Auto, FixedRule, Guarantee, Reason, Rule
from allocgym.runners.answers import tables
from allocgym.runners.answers.findings import Findings
from allocgym.runners.answers.snapshot import Snapshot
from allocgym.runners.answers.summary import RunSummary
from allocgym.runners.experiment.options import Options, Some
from allocgym.simmodels.statistics.intervals import Estimate
from allocgym.simmodels.support import LazyModule, checks
from allocgym.simmodels.support.files import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_figures = LazyModule("allocgym.runners.plots.selection")
_page = LazyModule("allocgym.runners.report.selection")
_MOST_LISTED = 100_000
_TOP = 1000


class Selection:
    """The answer of `select`, and the evidence for it. Print it for a summary.

    Args:
        standing: The calls that were made. `select` makes a `Selection`, and you need not.
        options: The user's objects and their labels.
        alpha: The chance of error of the intervals and the contenders.
        seed: The run's seed.
        ending: Why it stopped: "finished", "time", "stopped" (by the callback), "interrupted" or
            "error". In the result that a callback gets, it is "running".

    Attributes:
        best: The best option, as your own object. With `top` or two objectives it is a list, the
            best first. It is `None` if no option meets the constraints, and with a population
            unless the rule gives every subject the same option.
        value: The answer's mean as `mean`, in an interval from `low` to `high` that holds at
            1 − `alpha` although the run chose it. It is `None` unless the answer is one option,
            without a population.
        gap: The most by which the true best may be better than the answer, at 1 − `alpha`. It rests
            on the fitted model, but is never more than the `delta` of a guarantee that holds at
            that level. It is 0 if the answer is settled, and `None` where `value` is.
        shortlist: The answer, and then the few options that may really be better by the fitted
            model, the best first. With a population it is the contenders.
        contenders: The options that the data alone cannot rule out at `alpha`, the best first. One
            that had too few calls is among them, and with a population all that work are. More than
            100,000 come as a sequence that makes each one when it is asked for.
        samples: The number of calls of the model, failed ones included.
        guarantee: The `Guarantee`, if one was asked for, and otherwise `None`.
        rule: The `Rule` that gives each subject an option. Without a population it gives the first
            of the best, and is `None` if there is none.
        ending: Why it stopped, as above.
        cautions: What a reader should know about failed calls or an interruption, in sentences.
    """

    def __init__(
        self, standing: Snapshot, options: Options, alpha: float, seed: int, ending: str
    ) -> None:
        task = standing.task
        rule = standing.rule
        found = None
        self.samples = standing.made
        self.ending = ending
        self.guarantee = _guarantee(standing, alpha)
        self._log = standing.log
        self._seeds = standing.seeds
        self.rule: Rule | None = rule
        if task.covariates.names:
            ranking = tables.by_share(standing, options, rule)
            chosen = ranking.order[: int(np.count_nonzero(ranking.own["share"]) == 1)].tolist()
            contenders = ranking.order[~np.isin(ranking.order, standing.dropped)]
        else:
            found = Findings(standing, alpha, int(rule.select()[0]), self.guarantee)
            ranking = tables.by_option(standing, options, found)
            chosen = found.chosen
            contenders = found.order[found.contenders[found.order]]
            self.rule = FixedRule(task, chosen[0]) if chosen else None
        if self.rule:
            self.rule.guarantee = self.guarantee
        objects = [options.objects[place] for place in chosen]
        self.best: Any = (objects if standing.goal.several else objects[0]) if objects else None
        self.contenders: Sequence[Any] = Some(options.objects, contenders)
        if len(contenders) <= _MOST_LISTED:
            self.contenders = self.contenders[:]
        self.value: Estimate | None = found.value if found else None
        self.gap: float | None = found.gap if found else None
        shortlist = found.chosen + found.close if found else contenders.tolist()
        self.shortlist: list[Any] = [options.objects[place] for place in shortlist]
        self._summary = RunSummary(
            standing, options, found, ranking, rule, self.guarantee, alpha, seed, ending
        )
        self.cautions = self._summary.cautions

    def table(self, rows: int | None = None) -> pd.DataFrame:
        """The options, the best first.

        Args:
            rows: How many options to show. A last row sums up any others. By default it shows all
                of up to 100,000, and the first 1,000 of more.

        Returns:
            A row for each option: its label as `option`; its factors; its successful `samples`; the
            objective's sample `mean`, and `low` and `high`, which hold all the true means at once
            but for a chance of `alpha`, and are infinite after too few calls; by the fitted model,
            its `estimate` and `chance_best`, the chance that it belongs in the answer; whether it
            is a `contender`; its `failures`; and the sample means of the other outputs. With
            constraints there is also `chance_feasible`. With a population there are only the
            samples, the failures, the `share` of subjects that the rule gives it, and the
            `estimate` of its mean over all.
        """
        ranking = self._summary.ranking
        usual = len(ranking) if len(ranking) <= _MOST_LISTED else _TOP
        return ranking.summed_up(usual if rows is None else checks.whole("rows", rows, 1))

    def log(self) -> pd.DataFrame:
        """Every call of the model, in the order that they were asked for.

        Returns:
            A row for each call: its number as `call`, the `option`, its factors and any subject,
            the `seed`, any `error`, and the outputs. A model that returns just a number has the
            output `outcome`. To repeat a call, give the model `numpy.random.default_rng(seed)`,
            or the seed itself if that is what it takes.
        """
        summary = self._summary
        return tables.by_call(
            self._log, self._seeds, summary.options, summary.task.covariates.schema
        )

    def plot(self) -> "Figure":
        """Draw the best options' means with their intervals, or the two objectives, or the shares.

        Returns:
            A matplotlib figure.
        """
        return _figures.main(self._summary)

    def report(self, path: str | PathLike[str]) -> None:
        """Write one HTML page with the answer and its evidence, which needs no other file.

        Args:
            path: The file to write. One that exists is replaced, whole or not at all.

        Raises:
            ValueError: If `path` is a store, a live experiment or a folder.
        """
        text = _page.page(self._summary)
        with replacing(path) as file:
            file.write(text)

    def __repr__(self) -> str:
        return self._summary.text()

    def _repr_html_(self) -> str:
        return _page.fragment(self._summary)


def _guarantee(snapshot: Snapshot, alpha: float) -> Guarantee | None:
    delta = snapshot.task.delta
    guarantee = getattr(snapshot.rule, "guarantee", None)
    if not delta and isinstance(snapshot.agent, Auto) and snapshot.agent.delta is None:
        return None  # With no budget, Auto takes it that one is wanted.
    if not snapshot.goal.plain and (guarantee is not None or delta):
        cause = "there is none for top, constraints or two objectives"
        return Guarantee(delta, alpha, False, "").voided(cause, Reason.IMPOSSIBLE)
    return guarantee
