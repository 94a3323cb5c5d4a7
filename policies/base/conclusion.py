"""What a trial claims when it stops."""

from typing import NamedTuple

import numpy as np

from allocgym.simmodels.support import FloatArray


class Conclusion(NamedTuple):
    """A claim of some `kind` about some `arms`, by their indices.

    - "superiority": the one arm is better than every other.
    - "equivalence": the arms are within `margin` of each other, or of the `control` if given.
    - "futility": none of the arms is better than the `control` by `margin`.
    """

    kind: str
    arms: tuple[int, ...]
    margin: float = 0.0
    control: int | None = None

    def is_true(self, means: FloatArray) -> bool:
        """For these means of all the arms, with larger better. Rounding breaks no tie."""
        own = means[list(self.arms)]
        rounding = 1e-12 * np.abs(means).max()
        if self.kind == "superiority":
            return bool((np.delete(means, self.arms) < own[0] - rounding).all())
        gains = own - (own.min() if self.control is None else means[self.control])
        gaps = gains if self.kind == "futility" else np.abs(gains)
        return bool(gaps.max() < self.margin - rounding)
