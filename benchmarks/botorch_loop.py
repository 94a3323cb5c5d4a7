"""GP-C-OCBA as one would write it with BoTorch, with our model and refit schedule.

It is given every easy saving: only the sampled arm's posterior is worked out again, only arms with
new outcomes are fitted again, and each fit starts from the last.
"""

import numpy as np
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.transforms import Standardize
from botorch.models.utils.gpytorch_modules import (
    get_gaussian_likelihood_with_gamma_prior,
    get_matern_kernel_with_gamma_prior,
)
from gpytorch.mlls import ExactMarginalLogLikelihood

from allocgym.policies.fixed_budget.rates import balancing_arm, separations
from allocgym.simmodels import Simulator


def fitted(inputs: list[torch.Tensor], values: list[float], last: SingleTaskGP | None):
    model = SingleTaskGP(
        torch.stack(inputs),
        torch.tensor(values, dtype=torch.float64)[:, None],
        likelihood=get_gaussian_likelihood_with_gamma_prior(),
        covar_module=get_matern_kernel_with_gamma_prior(len(inputs[0])),
        outcome_transform=Standardize(1),
    )
    if last is not None:
        for new, old in zip(model.parameters(), last.parameters(), strict=True):
            new.data.copy_(old.data)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model


def gp_c_ocba(simulator: Simulator, iterations: int) -> np.ndarray:
    """The selected arm in each context."""
    torch.set_num_threads(1)  # At these sizes a second thread only slows it.
    rng, contexts = np.random.default_rng(0), simulator.covariates.representative(1024)[0]
    unit = torch.tensor((contexts - contexts.min(axis=0)) / np.ptp(contexts, axis=0))
    arms = range(len(simulator.arms))
    inputs, values, models = [[] for _ in arms], [[] for _ in arms], [None for _ in arms]
    counts, means, variances = np.zeros((3, len(contexts), len(arms)))

    def sample(arm: int, context: int) -> None:
        inputs[arm].append(unit[context])
        values[arm].append(simulator.sample(arm, contexts[context], 1, rng).item())
        counts[context, arm] += 1

    def predict(arm: int) -> None:
        with torch.no_grad():
            posterior = models[arm].posterior(unit)
            means[:, arm], variances[:, arm] = posterior.mean[:, 0], posterior.variance[:, 0]

    for context, arm in 2 * list(np.ndindex(counts.shape)):
        sample(arm, context)
    stale = set(arms)
    for iteration in range(iterations):
        while stale and iteration % 10 == 0:
            arm = stale.pop()
            models[arm] = fitted(inputs[arm], values[arm], models[arm])
            predict(arm)
        best = means.argmax(axis=1)
        context, rival = divmod(separations(means, variances, best).argmin(), len(arms))
        arm = balancing_arm(best[context], rival, variances[context], counts[context])
        sample(arm, context)
        outcome = torch.tensor([values[arm][-1:]], dtype=torch.float64)
        models[arm] = models[arm].condition_on_observations(unit[context][None], outcome)
        predict(arm)
        stale.add(arm)
    return means.argmax(axis=1)
