"""Small steps that many allocation rules share."""

from numpy.random import Generator

from allocgym.simmodels.support import FloatArray


def random_argmax(scores: FloatArray, rng: Generator) -> int:
    """The position of the highest score, with ties broken at random."""
    values = scores.tolist()  # For a few dozen scores, a list is quicker than numpy.
    best = max(values)
    ties = values.count(best)
    place = values.index(best)
    for _ in range(int(rng.random() * ties) if ties > 1 else 0):
        place = values.index(best, place + 1)
    return place
