"""Find the runnable examples of a Markdown page: its blocks fenced as ``python``."""

import re
from pathlib import Path


def example_source(page: Path) -> str:
    """Join a page's examples into one program, whose line numbers are the page's."""
    text, source = page.read_text(encoding="utf-8"), ""
    for block in re.finditer(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        source += "\n" * (text.count("\n", 0, block.start(1)) - source.count("\n")) + block[1]
    return source
