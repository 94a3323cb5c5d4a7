import pytest
import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_info, threadpool_limits

from allocgym.policies.numerics.threads import on_one_thread


def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_the_limit_holds_during_a_call_and_is_lifted_even_after_an_error():
    with threadpool_limits(2):
        before = threads()
        assert on_one_thread(lambda: on_one_thread(threads)() | threads())() <= {1}
        with pytest.raises(ZeroDivisionError):
            on_one_thread(lambda: 1 / 0)()
        assert threads() == before
