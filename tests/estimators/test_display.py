"""Pages fit on a screen, and users' names stay text."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from mqdi._results.display import as_html, as_text, level_text, number, short_names

NAME = "<script>R&D</script> $5 and $6"


def test_a_frame_is_a_table_between_its_notes():
    frame = pd.DataFrame({"term": ["age", "dose"], "quantile": [0.99999, 0.1 + 0.2]})
    assert as_text("Title", "", frame.assign(slope=[12345.6, np.nan], n=[1, 20])).splitlines() == [
        "Title",
        "",
        "term   quantile   slope    n",
        "age     0.99999   12346    1",
        "dose        0.3     NaN   20",
    ]


def test_a_long_and_wide_frame_says_what_it_leaves_out():
    frame = pd.DataFrame(np.full((800, 12), 0.1234)).add_prefix("column ")
    lines = as_text(frame, most_rows=5).splitlines()
    assert max(map(len, lines)) <= 100
    assert sum(line.startswith("column 0") for line in lines) == 2
    assert lines[-1] == "... and 795 more of 800 rows"
    assert all(name in "".join(lines) for name in frame)


def test_names_stay_text():
    blocks = NAME, pd.DataFrame({NAME: [NAME, "two\nlines\x1b[31m"]})
    page = ElementTree.fromstring(as_html(*blocks))
    assert "mathjax_ignore" in page.get("class")
    assert list(page.itertext()) == [NAME, NAME, NAME, r"two\nlines\x1b[31m"]
    assert as_text(*blocks).splitlines()[-1] == r"two\nlines\x1b[31m"


def test_shortened_names_still_differ():
    assert short_names(["a" * 20 + "b" * 20], 9) == ["aaa...bbb"]
    alike = ["a" * 30 + middle + "b" * 30 for middle in "xy"]
    assert len(set(short_names(alike))) == 2


@pytest.mark.parametrize(
    ("value", "text"), [(0.012345, "0.0123"), (999.7, "1000"), (-54321, "-54321"), (2e7, "2e+07")]
)
def test_numbers(value, text):
    assert number(value) == text


def test_a_level_is_never_rounded_to_one():
    assert [level_text(each, 2) for each in (0.999, 1 / 3, 1e-5)] == ["0.999", "0.33", "1e-05"]
