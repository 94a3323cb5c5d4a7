"""A trial's observation, which keeps the digits of its subject that float32 has no room for."""

from typing import Any

import numpy as np

from allocgym.simmodels.support import FloatArray


class TrialObservation(np.ndarray):
    """A float32 array that begins with the bytes `shown`, which stand for the `subject`.

    Copies and pickles keep both, and arithmetic gives plain arrays. A reader must compare `shown`
    with the array, which a wrapper may have changed.
    """

    shown = b""
    subject: FloatArray

    @classmethod
    def of(cls, vector: np.ndarray, width: int, subject: FloatArray) -> "TrialObservation":
        observation = vector.view(cls)
        observation.shown = vector[:width].tobytes()
        observation.subject = subject + 0.0
        return observation

    def __array_finalize__(self, source: Any) -> None:
        if type(source) is TrialObservation:
            self.__dict__ = source.__dict__

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = array.view(np.ndarray)
        return plain[()] if return_scalar else plain

    def __reduce__(self) -> tuple[Any, ...]:
        return np.ndarray.view, (self.view(np.ndarray), TrialObservation), self.__dict__

    def __setstate__(self, state: Any) -> None:
        self.__dict__ = state

    def __repr__(self) -> str:
        return repr(self.view(np.ndarray))
