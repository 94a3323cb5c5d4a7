"""The data behind the cancer model, and the forms in which its engines read them."""

from typing import NamedTuple

FIRST_AGE = 55

# fmt: off
# The chance of dying of other causes at each age from 55 to 100 (Arias 2015, United States Life
# Tables 2011).
MORTALITY = (
    .007779, .008415, .009074, .009727, .010371, .011034, .011738, .012489, .013335, .014319,
    .015482, .016824, .018330, .019900, .021539, .023396, .025476, .027794, .030350, .033204,
    .036345, .039788, .043720, .048335, .053650, .059565, .065848, .072956, .080741, .089357,
    .099650, .110901, .123146, .136412, .150710, .166038, .182374, .199676, .217880, .236903,
    .256636, .276954, .297713, .318755, .339914, 1.0,
)

# The share of each starting age from 55 to 80 (US Census Bureau, 2016).
AGE_SHARES = (
    .058012, .058546, .056257, .055725, .054849, .052646, .052030, .049529, .047442, .045459,
    .043799, .042691, .041219, .040644, .042182, .030813, .030123, .029032, .029416, .025295,
    .022719, .021203, .019726, .018472, .016653, .015516,
)
# fmt: on


class Drug(NamedTuple):
    """A drug's yearly chance of a complication, and the chances of what follows one."""

    complication: float
    survival: float
    disability: float


class Disease(NamedTuple):
    """The parameters that all arms share."""

    surgery_intercept: float
    surgery_slope: float
    surgery_remission: float
    surgery_death: float
    incurable_death: float
    cancer_quality: float
    remission_quality: float
    disabled_quality: float


class RandomNumbers(NamedTuple):
    """A patient's uniform random numbers, one for each random input."""

    lifespan: float
    onset: float
    complication: float
    survival: float
    disability: float
    later_onset: float
    surgery: float
    surgery_result: float
    incurable: float
