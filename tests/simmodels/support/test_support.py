import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from allocgym.simmodels.support.files import replacing
from allocgym.simmodels.support.text import read_text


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
