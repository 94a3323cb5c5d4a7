"""Pictures of results. Each function returns a matplotlib figure, and needs no display.

`env` names the environment to draw. It can be left out if there is only one.
"""

from allocgym.runners.plots.costs import allocation, times
from allocgym.runners.plots.rules import regions
from allocgym.runners.plots.scores import curves, leaderboard, profiles, wins

__all__ = ["allocation", "curves", "leaderboard", "profiles", "regions", "times", "wins"]
