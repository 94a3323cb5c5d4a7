"""A selection in words, for the terminal, a notebook and the report alike."""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from allocgym.policies import Agent, Auto, EarlyStopping, Guarantee, Rule
from allocgym.policies.auto.base import Explained
from allocgym.runners.answers.findings import Findings
from allocgym.runners.answers.snapshot import Snapshot
from allocgym.runners.answers.tables import Ranking
from allocgym.runners.experiment.options import Options
from allocgym.runners.experiment.replies import ONLY
from allocgym.runners.text import percent, printable, with_interval
from allocgym.simmodels.support.checks import figure

_NAMED = 5  # Options in a sentence.
_PRINTED = 8  # Rows of the table.
_LONGEST_LIST = 100
_UNSURE = 0.001, 0.999  # A chance from posterior draws is never shown as certain.
_GROUNDS = {
    "binary": "is 0 or 1, and its intervals assume nothing more",
    "bounded": "is within the bounds that were given, and its intervals assume nothing more",
    "flat": "has not varied between calls of one option, and is taken to have no noise. A rare "
    "event may not have shown",
    "normal": "is taken to have nearly normal means, with an allowance for the skew that has "
    "shown. An event too rare to have shown is not allowed for",
}
_ENDINGS = {
    "running": " The run goes on.",
    "stopped": " The callback stopped the run.",
    "time": " The time was up.",
    "error": " An error ended the run.",
}


class RunSummary:
    """The `answer` in a sentence, how `sure` it is, the `grounds` for that, and any `cautions`.

    It keeps no agent and no model, so a result is light. `found` is `None` with a population.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        options: Options,
        found: Findings | None,
        ranking: Ranking,
        rule: Rule,
        guarantee: Guarantee | None,
        alpha: float,
        seed: int,
        ending: str,
    ) -> None:
        self.goal = snapshot.goal
        self.task = snapshot.task
        self.options = options
        self.found = found
        self.ranking = ranking
        self.rule = rule
        self.guarantee = guarantee
        self.level = f"{100 * (1 - alpha):.10g}%"
        self.seed = seed
        self.answer = self._for_population() if found is None else self._answer(found)
        self.sure = [] if found is None else self._sure(found)
        self.grounds = self._grounds(snapshot, ending)
        self.cautions = self._cautions(snapshot, ending)

    def output(self, place: int = 0) -> str:
        """What to call one of the goal's outputs."""
        name = self.goal.names[place]
        return "mean" if name == ONLY else f"mean {name}"

    def rows(self, most: int) -> tuple[list[str], list[list[str]]]:
        """The headers and the cells of the table's first rows."""
        table = self.ranking.head(most)
        found = self.found
        columns: dict[str, Any] = {
            "option": [f"{row}. {label}" for row, label in enumerate(table["option"], 1)]
        }
        if found is None:
            columns["share of subjects"] = map(percent, table["share"])
            columns[f"{self.output()} if given to all"] = map(_number, table["estimate"])
        else:
            shown = found.order[:most].tolist()
            for output in range(len(self.goal.names)):
                header = f"{self.output(output)} ({self.level} interval)"
                columns[header] = [self._interval(found, output, place) for place in shown]
            chance = "chance in answer" if self.goal.several else "chance best"
            columns[chance] = map(percent, table["chance_best"].clip(*_UNSURE))
            columns["contender"] = ("yes" if each else "no" for each in table["contender"])
        failed = self.ranking.own["failures"].any()
        for name in ("samples", "failures") if failed else ("samples",):
            columns[name] = (f"{count:,}" for count in table[name].tolist())
        cells = zip(*columns.values(), strict=True)
        return list(map(printable, columns)), [list(map(printable, row)) for row in cells]

    def rest(self, most: int) -> str:
        """What the table holds beyond its first rows."""
        rest = self.ranking.order[most:]
        if self.found is None or not len(rest):
            return f"{_count(len(rest), 'more option')}." if len(rest) else ""
        left = f"{count:,}" if (count := self.found.contenders[rest].sum()) else "none"
        return f"{_count(len(rest), 'more option')}, of which the data leave {left} in the running."

    def text(self) -> str:
        headers, rows = self.rows(_PRINTED)
        widths = [max(map(len, column)) for column in zip(headers, *rows, strict=True)]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
            for row in (headers, *rows)
        ]
        notes = [self.rest(_PRINTED)], [*self.cautions, *self.grounds]
        before, rest, after = (
            [printable(s) for s in part if s] for part in ([self.answer, *self.sure], *notes)
        )
        return "\n".join([*before, "", *lines, *rest, "", *after])

    def _answer(self, found: Findings) -> str:
        goal = self.goal
        names = self._names(found.chosen)
        limits = " and ".join(_limit(name, *ends) for name, ends in goal.limits.items())
        among = f" among those with {limits}" if limits else ""
        if not found.chosen:
            return f"No option was found with {limits}."
        aims = [
            f"{'lowest' if sign < 0 else 'highest'} {self.output(place)}"
            for place, sign in enumerate(goal.signs[: goal.question.objectives])
        ]
        if len(aims) > 1:
            size = _count(len(found.chosen), "option")
            return f"The Pareto set for the {' and the '.join(aims)}{among} has {size}: {names}."
        if goal.several:
            return f"The best {len(found.chosen)} by the {aims[0]}{among}: {names}."
        value = self._interval(found, 0, found.chosen[0])
        estimates = found.estimates[0]
        if (estimates[found.able] > estimates[found.chosen[0]]).any():
            # A guarantee's arm need only be near the best, and a little-tried one may be lucky.
            return f"Choose {names}{among}. Its {self.output(0)} is estimated at {value}."
        return f"Choose {names}. It has the {aims[0]}{among}, estimated at {value}."

    def _for_population(self) -> str:
        given = self.ranking.head(int(np.count_nonzero(self.ranking.own["share"])))
        if len(given) == 1:
            return f"Choose {given['option'].iloc[0]} for every subject."
        shares = zip(given["option"][:_NAMED], given["share"], strict=False)
        listed = "; ".join(f"{option} for {percent(share)}" for option, share in shares)
        return f"The best option depends on the subject. The rule chooses {listed}."

    def _sure(self, found: Findings) -> list[str]:
        chosen = found.chosen
        sentences = []
        confidence = f"At {self.level} confidence the data"
        others = found.order[len(chosen) :][found.contenders[found.order[len(chosen) :]]]
        if len(chosen) == 1 and not self.goal.several:
            weighed = len(found.weighed)
            among = f" of the {weighed:,} most sampled" if weighed < len(found.counts) else ""
            chance = percent(found.chances[chosen[0]].clip(*_UNSURE))
            sentences.append(f"Its chance of being the best{among} is put at {chance}.")
        if len(others):
            size = _count(len(others), "other option" if chosen else "option")
            sentences.append(f"{confidence} do not rule out {size}: {self._names(others)}.")
            if untried := np.count_nonzero(found.counts[others] == 0):
                sentences.append(f"Of those, {untried:,} had no sample.")
        else:
            sentences.append(f"{confidence} rule out every {'other ' if chosen else ''}option.")
        if unsure := [place for place in chosen if not found.surely_feasible[place]]:
            sentences.append(
                f"The data do not yet show that the constraints are met by {self._names(unsure)}."
            )
        return sentences

    def _grounds(self, snapshot: Snapshot, ending: str) -> list[str]:
        pairing = "with" if self.task.paired else "without"
        tried = np.count_nonzero(self.ranking.own["samples"])
        sentences = [
            f"{_count(snapshot.made, 'call')} of the model went to {tried:,} of "
            f"{_count(len(self.ranking), 'option')}, {pairing} common random numbers. "
            f"The procedure was {_procedure(snapshot.agent)}." + _ENDINGS.get(ending, "")
        ]
        if isinstance(snapshot.agent, Explained) and (findings := snapshot.agent.findings()):
            sentences.append(findings)
        if self.guarantee is None:
            sentences.append(
                "No guarantee was asked for: the answer is the best estimate from these calls."
            )
        else:
            sentences.append(str(self.guarantee))
        if self.found:
            sentences.append(
                "The intervals hold all at once, and allow for the way that samples were chosen."
            )
            for name, grounds in dict(
                zip(self.goal.names, self.found.grounds, strict=True)
            ).items():
                subject = "The outcome" if name == ONLY else f"The output {name}"
                sentences.append(f"{subject} {_GROUNDS[grounds]}.")
        return sentences

    def _cautions(self, snapshot: Snapshot, ending: str) -> list[str]:
        sentences = []
        if ending == "interrupted":
            sentences.append("The run was interrupted, and this is the result so far.")
        if snapshot.first_failure:
            calls = _count(int(snapshot.failures.sum()), "call")
            caution = (
                f"{calls} failed and had to be skipped. That can bias a mean, and with it any "
                "guarantee, if failures go with good or bad outcomes."
            )
            if snapshot.dropped:
                caution += f" Dropped for always failing: {self._names(snapshot.dropped)}."
            sentences.append(f"{caution} The first failure: {snapshot.first_failure}")
        return sentences

    def _interval(self, found: Findings, output: int, place: int) -> str:
        if np.isnan(found.shown[output, place]):
            return "-"
        sign = self.goal.signs[output]
        low, high = (sign * found.lows[output, place], sign * found.highs[output, place])[::sign]
        return with_interval(
            SimpleNamespace(
                mean=sign * found.shown[output, place] + 0.0, low=low + 0.0, high=high + 0.0
            )
        )

    def _names(self, places: Any) -> str:
        labels = [self.options.labels[place] for place in places[:_NAMED]]
        while len(labels) > 1 and len("".join(labels)) > _LONGEST_LIST:
            labels.pop()
        more = f"; and {len(places) - len(labels):,} more" if len(places) > len(labels) else ""
        return "; ".join(labels) + more


def _procedure(agent: Agent) -> str:
    """The name of what really chose the samples."""
    if isinstance(agent, Auto):
        return f"{' and then '.join(agent.procedures)}, which Auto chose"
    if isinstance(agent, EarlyStopping):
        return f"{_procedure(agent.agent)}, under EarlyStopping"
    return type(agent).__name__


def _limit(name: str, least: float, most: float) -> str:
    if math.isfinite(least + most):
        return f"a mean {name} from {least:g} to {most:g}"
    return f"a mean {name} of at " + (
        f"least {least:g}" if math.isfinite(least) else f"most {most:g}"
    )


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _number(value: float) -> str:
    return "-" if math.isnan(value) else figure(value, 4)
