"""A selection in words, for the terminal, a notebook and the report alike."""

import math
from typing import Any

import numpy as np

from allocgym.policies import Agent, Auto, EarlyStopping, Guarantee, Rule
from allocgym.policies.auto.base import Explained
from allocgym.runners.answers.findings import STATUSES, Findings
from allocgym.runners.answers.snapshot import Snapshot
from allocgym.runners.answers.tables import Ranking
from allocgym.runners.answers.verdict import verdict
from allocgym.runners.answers.wording import Digits, OptionNames, counted
from allocgym.runners.experiment.options import Options
from allocgym.runners.experiment.replies import ONLY
from allocgym.runners.text import percent, printable
from allocgym.simmodels.support.checks import figure

_SHARES_NAMED = 5
_PRINTED = 8  # Rows of the table.
_TOLD_APART = 3  # The first rows, whose estimates must not be printed alike.
_GROUNDS = {
    "binary": "is always 0 or 1, so the intervals need assume nothing more",
    "bounded": "is within the bounds that were given, so the intervals need assume nothing more",
    "flat": "has not varied between calls of one option, and is taken to have no noise. A rare "
    "event may not have shown",
    "normal": "may be skewed, and the intervals allow for that. They cannot allow for an event so "
    "rare that no option has shown it",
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
        self.names = OptionNames(options)
        if found is None:
            self.answer = self._for_population()
            self.sure = [] if guarantee is None else [str(guarantee)]
        else:
            self._digits = [_digits(found, output) for output in range(len(self.goal.names))]
            self.answer = self._answer(found)
            self.sure = verdict(found, self.names, guarantee, self.level)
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
        shown = self.ranking.order[:most].tolist()
        columns: dict[str, Any] = {
            "option": [f"{row}. {self.names[place]}" for row, place in enumerate(shown, 1)]
        }
        if found is None:
            columns["share of subjects"] = map(percent, table["share"])
            columns[f"{self.output()} if given to all"] = map(_number, table["estimate"])
        else:
            for output in range(len(self.goal.names)):
                header = f"{self.output(output)} ({self.level} interval)"
                columns[header] = [self._interval(found, output, place) for place in shown]
            if found.informed:
                chance = "chance in answer" if self.goal.several else "chance best"
                columns[chance] = [_chance(found, place) for place in shown]
                columns["status"] = [STATUSES[status] for status in found.statuses[shown]]
        failed = self.ranking.own["failures"].any()
        for name in ("samples", "failures") if failed else ("samples",):
            columns[name] = (f"{count:,}" for count in table[name].tolist())
        cells = zip(*columns.values(), strict=True)
        return list(map(printable, columns)), [list(map(printable, row)) for row in cells]

    def rest(self, most: int) -> str:
        """What the table holds beyond its first rows."""
        rest = self.ranking.order[most:]
        if not len(rest):
            return ""
        more = counted(len(rest), "more option")
        if self.found is None or not self.found.informed:
            return f"{more}."
        counts = np.bincount(self.found.statuses[rest], minlength=len(STATUSES))
        if counts.max() == len(rest):
            return f"{more}: {STATUSES[counts.argmax()]}."
        kinds = [f"{n:,} {status}" for n, status in zip(counts, STATUSES, strict=True) if n]
        return f"{more}: {', '.join(kinds)}."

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
        names = self.names.listed(found.chosen)
        limits = " and ".join(_limit(name, *ends) for name, ends in goal.limits.items())
        among = f" among those with {limits}" if limits else ""
        if not found.chosen:
            return f"No option was found with {limits}."
        aims = [
            f"{'lowest' if sign < 0 else 'highest'} {self.output(place)}"
            for place, sign in enumerate(goal.signs[: goal.question.objectives])
        ]
        if len(aims) > 1:
            size = counted(len(found.chosen), "option")
            return f"The Pareto set for the {' and the '.join(aims)}{among} has {size}: {names}."
        if goal.several:
            return f"The best {len(found.chosen)} by the {aims[0]}{among}: {names}."
        assert found.value
        mean, *ends = found.value[:3]
        value = self._digits[0].interval(mean, ends, " to ")
        if found.more_calls:
            return f"Choose {names}. Its {self.output(0)} is {value}."
        return f"Choose {names}. It has the {aims[0]}{among}, which is {value}."

    def _for_population(self) -> str:
        given = self.ranking.head(int(np.count_nonzero(self.ranking.own["share"])))
        if len(given) == 1:
            return f"Choose {self.names[self.ranking.order[0]]} for every subject."
        shares = zip(self.ranking.order[:_SHARES_NAMED], given["share"], strict=False)
        listed = "; ".join(f"{self.names[place]} for {percent(share)}" for place, share in shares)
        return f"The best option depends on the subject. The rule chooses {listed}."

    def _grounds(self, snapshot: Snapshot, ending: str) -> list[str]:
        pairing = "with" if self.task.paired else "without"
        tried = np.count_nonzero(self.ranking.own["samples"])
        sentences = [
            f"{counted(snapshot.made, 'call')} of the model went to {tried:,} of "
            f"{counted(len(self.ranking), 'option')}, {pairing} common random numbers. "
            f"The procedure was {_procedure(snapshot.agent)}." + _ENDINGS.get(ending, "")
        ]
        if isinstance(snapshot.agent, Explained) and (findings := snapshot.agent.findings()):
            sentences.append(findings)
        if self.found:
            sentences += self._method(self.found)
        if self.guarantee is None:
            sentences.append("No guarantee was asked for. To ask for one, give delta.")
        return sentences

    def _method(self, found: Findings) -> list[str]:
        sentences = [
            "Means and chances come from a model that is fitted to all the calls. An option is "
            f"ruled out if its own calls show at {self.level} confidence that it is not the "
            "answer, and screened out if only the fitted model says so.",
            "The table's intervals hold all at once, so each is wider than it would be alone. An "
            "option with too few calls has none.",
        ]
        if self.task.paired:
            sentences.append("Options whose intervals overlap can be told apart by paired calls.")
        for name, grounds in dict(zip(self.goal.names, found.grounds, strict=True)).items():
            subject = "The outcome" if name == ONLY else f"The output {name}"
            sentences.append(f"{subject} {_GROUNDS[grounds]}.")
        return sentences

    def _cautions(self, snapshot: Snapshot, ending: str) -> list[str]:
        sentences = []
        if ending == "interrupted":
            sentences.append("The run was interrupted, and this is the result so far.")
        if snapshot.first_failure:
            calls = counted(int(snapshot.failures.sum()), "call")
            caution = (
                f"{calls} failed and had to be skipped. That can bias a mean, and with it any "
                "guarantee, if failures go with good or bad outcomes."
            )
            if snapshot.dropped:
                caution += f" Dropped for always failing: {self.names.listed(snapshot.dropped)}."
            sentences.append(f"{caution} The first failure: {snapshot.first_failure}")
        return sentences

    def _interval(self, found: Findings, output: int, place: int) -> str:
        if not found.counts[place] or np.isnan(found.estimates[output, place]):
            return "-"
        numbers = [each[output, place] for each in (found.estimates, found.lows, found.highs)]
        mean, *ends = np.multiply(self.goal.signs[output], numbers)
        return self._digits[output].interval(mean, ends)


def _digits(found: Findings, output: int) -> Digits:
    first = found.order[0]
    width = found.highs[output, first] - found.lows[output, first]
    if found.value and not output:
        width = found.value.high - found.value.low
    return Digits(width, found.estimates[output, found.order[:_TOLD_APART]])


def _chance(found: Findings, place: int) -> str:
    """A chance is from draws, so it is never shown as certain."""
    return percent(found.chances[place].clip(0.001, 0.999)) if found.contenders[place] else "-"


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


def _number(value: float) -> str:
    return "-" if math.isnan(value) else figure(value, 4)
