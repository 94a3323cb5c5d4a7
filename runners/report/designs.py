"""Trial designs side by side over their scenarios, as the terminal and the page both show them."""

import math
from typing import Any

from allocgym.runners.analysis.results import Results
from allocgym.runners.text import with_error
from allocgym.runners.trials.characteristics import ENDINGS

_TITLES = {
    "samples": "subjects",
    "samples_sd": "their standard deviation",
    **{ending: f"ends in {ending}" for ending in ENDINGS[:3]},
    "guarantee": "ends with a guarantee",
    "inconclusive": "ends inconclusive",
    "true_claims": "makes a true claim",
    "false_claims": "makes a false claim",
    "selected_best": "selects a best arm",
    "on_best": "share of subjects on a best arm",
    "total_outcome": "total outcome",
    "bias": "selected arm's mean: bias",
    "coverage": "its usual 95% interval covers",
    "analyze_coverage": "analyze: effects are covered",
    "analyze_rejects": "analyze: finds an effect",
}
_ONLY_IF_SEEN = (*ENDINGS[:4], "samples_sd", "true_claims", "false_claims")
_MOST_ARMS = 8


def design_table(results: Results) -> tuple[list[str], list[list[list[str]]]]:
    """Headers, and a group of rows for each scenario, with a column for each design."""
    table = results.operating_characteristics()
    groups = []
    agents = list(table["agent"].unique())
    shown = {k: v for k, v in _TITLES.items() if k not in _ONLY_IF_SEEN or table[k].any()}
    for env, own in table.groupby("env", sort=False):
        arms = results.contests[env].arms
        found = {row["agent"]: row for _, row in own.iterrows()}
        selected = {f"selected {arm}": f"selects {arm}" for arm in arms if len(arms) <= _MOST_ARMS}
        rows = [
            ["", title, *(_cell(found.get(agent), name) for agent in agents)]
            for name, title in (shown | selected).items()
            if own[name].notna().any()
        ]
        rows[0][0] = env
        groups.append(rows)
    return ["scenario", "", *agents], groups


def _cell(row: Any, name: str) -> str:
    if row is None or math.isnan(row[name]):
        return ""
    return with_error(row[name], row[f"{name}_error"])
