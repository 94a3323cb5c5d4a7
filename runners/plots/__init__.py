"""Pictures of results. Each function returns a matplotlib figure, and needs no display.

`env` names the environment to draw. It can be left out if there is only one.
"""

from allocgym.runners.plots.costs import allocation, times
from allocgym.runners.plots.rules import regions
from allocgym.runners.plots.scores import curves, leaderboard, profiles, wins
from allocgym.runners.plots.trials import endings, enrolment

__all__ = [
    "allocation",
    "curves",
    "endings",
    "enrolment",
    "leaderboard",
    "profiles",
    "regions",
    "times",
    "wins",
]
