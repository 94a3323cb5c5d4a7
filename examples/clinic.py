"""Your simulator: how should a walk-in clinic be staffed, given the day's demand?

`allocgym run examples/clinic.toml` holds the tournament, and saves each agent's rule.
"""

import simpy
from scipy import stats

from allocgym.simmodels import FunctionSimulator

# Nurses, doctors and X-ray rooms, and what each costs an hour.
ROSTERS = {"lean": (1, 2, 1), "usual": (2, 3, 1), "full": (3, 4, 2)}
WAGES = (40, 110, 60)
WAITING = 30  # The cost of an hour that a patient waits.
WARM_UP = 2  # Hours. The clinic starts empty, so the first are not counted.
CLOSING = 10


def hourly_cost(arm: int, context, rng) -> float:
    arrivals_an_hour, share_injured = context
    roster = list(ROSTERS.values())[arm]
    sim = simpy.Environment()
    nurses, doctors, x_ray = (simpy.Resource(sim, size) for size in roster)
    waits = []

    def patient(visits):
        counted = sim.now >= WARM_UP
        for resource, hours in visits:
            came = sim.now
            with resource.request() as turn:
                yield turn
                waits.append(counted * (sim.now - came))
                yield sim.timeout(hours)

    def door():
        while sim.now < CLOSING:
            # Drawn at the door, so that paired rosters meet the very same patients.
            visits = [(nurses, rng.gamma(4, 0.025)), (doctors, rng.gamma(3, 0.08))]
            if rng.random() < share_injured:
                visits.insert(1, (x_ray, rng.gamma(6, 0.04)))
            sim.process(patient(visits))
            yield sim.timeout(rng.exponential(1 / arrivals_an_hour))

    sim.process(door())
    sim.run()
    wages = sum(size * wage for size, wage in zip(roster, WAGES, strict=True))
    return wages + WAITING * sum(waits) / (CLOSING - WARM_UP)


simulator = FunctionSimulator(
    hourly_cost,
    arms=list(ROSTERS),
    covariates={"arrivals": stats.uniform(4, 12), "injured": stats.uniform(0.1, 0.3)},
    minimize=True,
    outcome_scale=(600, 300),
)
