"""The runner of the vignettes. CI runs the vignettes themselves."""

import pytest

from tools.render_vignettes import render

SOURCE = """\
# %% [markdown]
# # Title
#
# Prose.

# %%
import os
import warnings
import matplotlib.pyplot as plt
import pandas as pd

warnings.warn("mind")
print(os.path.join(os.environ["MQDI_DATA"], "file"))
pd.DataFrame({"a": [1.5, None]}, index=["x|y", "z"])

# %%
plt.plot([1, 2])
"""


def test_a_page_shows_prose_output_tables_and_figures(tmp_path, monkeypatch):
    monkeypatch.setenv("MQDI_DATA", str(tmp_path))
    (tmp_path / "page.py").write_text(SOURCE)
    (tmp_path / "page-2.png").touch()
    render(tmp_path / "page.py", tmp_path)
    page = (tmp_path / "page.md").read_text()
    assert "# Title\n\nProse.\n\n```py\nimport os" in page
    assert "```text\nUserWarning: mind\n$MQDI_DATA/file\n```" in page
    assert "| x\\|y | 1.5 |\n| z |  |" in page
    assert page.endswith("```\n\n![Figure 1](page-1.png)\n")
    assert [file.name for file in tmp_path.glob("*.png")] == ["page-1.png"]


def test_an_error_stops_the_run_at_its_own_line(tmp_path):
    (tmp_path / "page.py").write_text("# %%\nx = 0\n\n# %%\ny = 1\ny / x\n")
    with pytest.raises(ZeroDivisionError) as caught:
        render(tmp_path / "page.py", tmp_path)
    assert caught.traceback[-1].lineno + 1 == 6
    assert not (tmp_path / "page.md").exists()
