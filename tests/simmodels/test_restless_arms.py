import numpy as np
import pytest
from statsmodels.tsa.arima_process import arma_acovf

from allocgym.simmodels import ArmaArm
from allocgym.simmodels.restless import ArmaSystem, RestlessArms
from toolkit import assert_mean, rng

ARMS = [
    ArmaArm(1, [0.9]),
    ArmaArm(-2, [0.5, -0.3], [0.4, 0.2, -0.6], sd=2),
    ArmaArm(0, ma=[0.8]),
    ArmaArm(3),
]


def test_arms_are_stationary_from_the_first_step():
    system, generator, paths = ArmaSystem(ARMS), rng(), np.empty((6000, 5, len(ARMS)))
    for path in paths:
        arms = RestlessArms(system, generator)
        for row in path:
            row[:] = arms.values
            arms.advance()
    assert arms.sim.now == 5
    for arm, values in zip(ARMS, paths.transpose(2, 0, 1), strict=True):
        covariances = arma_acovf(np.r_[1, np.negative(arm.ar)], np.r_[1, arm.ma], 5, arm.sd**2)
        centred = values - arm.mean
        assert_mean(centred, 0)
        assert_mean(centred * centred[:, :1], covariances)
        assert_mean(centred**2, covariances[0])


@pytest.mark.parametrize("ar", [[1.0], [-1.2], [0.5, 0.5], [0, 0, 1.1]])
def test_a_non_stationary_arm_is_refused(ar):
    with pytest.raises(ValueError, match=r"ar = .* is not stationary"):
        ArmaArm(ar=ar)
