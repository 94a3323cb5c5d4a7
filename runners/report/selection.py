"""A selection as HTML: the report, and what a notebook shows."""

import base64

from allocgym.runners.answers.summary import RunSummary
from allocgym.runners.plots import selection as figures
from allocgym.runners.plots.style import png
from allocgym.runners.report.page import TEMPLATES
from allocgym.runners.store.versions import versions

_ROWS = 15
_NOTEBOOK_ROWS = 10


def page(summary: RunSummary) -> str:
    found = summary.found
    factors = summary.options.factors
    if found is None:
        drawn = [("Who gets which option", "", figures.main)]
    elif summary.goal.question.objectives > 1:
        drawn = [
            (
                "The trade-off",
                "No option beats one on the line in both ways. Numbers are rows of the table.",
                figures.main,
            )
        ]
    else:
        note = (
            f"Dots are estimates, and bars are {summary.level} intervals that hold all at once. An "
            "option with too few calls for an interval has a hollow dot."
        )
        drawn = [("How the options compare", note, figures.main)]
    if found and factors and factors.informative:
        note = (
            "Each dot is an option, drawn larger if it had more samples. A line is the estimate as "
            "one factor changes, with the others held as in the first option."
        )
        drawn.append(("How the factors matter", note, figures.response))
    drawn.append(("Where the samples went", "", figures.samples))
    return TEMPLATES.get_template("selection.html.jinja").render(
        summary=summary,
        rows=_ROWS,
        whole=True,
        pictures=[
            (*texts, base64.b64encode(png(draw(summary))).decode()) for *texts, draw in drawn
        ],
        versions=[f"{name} {version}" for name, version in versions().items()],
    )


def fragment(summary: RunSummary) -> str:
    template = TEMPLATES.get_template("selection.html.jinja")
    return template.render(summary=summary, rows=_NOTEBOOK_ROWS, whole=False, pictures=[])
