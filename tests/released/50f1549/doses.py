"""What made `doses.sqlite`, with commit 50f1549 installed, which listed "10 mg" before "5 mg"."""

import sys

import numpy as np
import pandas as pd

from allocgym.envs import SelectionEnv
from allocgym.policies import OCBA
from allocgym.runners import tournament
from allocgym.simmodels import ResampledExperiment


def play(store, replications, best=3.0):
    outcomes = np.tile([0, best, 2.5], 8) + np.arange(24) // 3 / 4
    data = pd.DataFrame({"arm": ["placebo", "5 mg", "10 mg"] * 8, "outcome": outcomes})
    env = SelectionEnv(ResampledExperiment(data), 90)
    return tournament({"doses": env}, {"ocba": OCBA()}, replications, workers=1, store=store)


if __name__ == "__main__":
    play(sys.argv[1], 2)
