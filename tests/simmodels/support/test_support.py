import codecs
from fractions import Fraction
from statistics import mean, variance

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from allocgym.simmodels.statistics.moments import Moments
from allocgym.simmodels.support.files import replacing
from allocgym.simmodels.support.text import read_text


@given(
    st.lists(st.lists(st.integers(-99, 99), min_size=1, max_size=9), min_size=2, max_size=9),
    st.sampled_from([0, 10**9]),
)
def test_moments_are_exact_however_batched_and_shifted(batches, shift):
    moments = Moments(1)
    for batch in batches:
        count, found, squares = moments.add(0, np.array(batch, dtype=float) + shift)
    exact = [Fraction(value + shift) for batch in batches for value in batch]
    assert count == len(exact)
    assert found == pytest.approx(float(mean(exact)), rel=1e-14, abs=1e-12)
    assert squares / (count - 1) == pytest.approx(float(variance(exact)), rel=1e-6)


def test_constant_outcomes_have_no_variance():
    moments = Moments(1)
    for size in (7, 1, 3):
        moments.add(0, np.full(size, 0.1))
    assert (moments.means[0], moments.squares[0]) == (0.1, 0)


@given(
    lines=st.lists(st.text("aé§漢 =", min_size=1), min_size=1, max_size=4),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
)
def test_text_reads_the_same_however_saved(tmp_path_factory, lines, end, encoding):
    path = tmp_path_factory.getbasetemp() / "text"
    path.write_bytes(end.join(lines).encode(encoding))
    assert read_text(path, 1) == "\n".join(lines)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("abc".encode("utf-16-le"), "UTF-16"),
        (codecs.BOM_UTF16_LE + b"a", "UTF-16"),
    ],
)
def test_bytes_that_are_no_text_are_refused(tmp_path, data, message):
    (tmp_path / "text").write_bytes(data)
    with pytest.raises(ValueError, match=message):
        read_text(tmp_path / "text", 1)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "file"
    path.write_text("old")
    with pytest.raises(ZeroDivisionError), replacing(path) as file:
        file.writelines(str(1 / n) for n in (1, 0))
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]
