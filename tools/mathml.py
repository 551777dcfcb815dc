"""An MkDocs hook that turns the manual's mathematics into MathML, which browsers draw unaided."""

import html
import re
from typing import Any

from latex2mathml.converter import convert

_MATHEMATICS = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(page_html: str, **_: Any) -> str:
    """Replace each formula that the arithmatex extension has marked."""

    def as_mathml(found: re.Match[str]) -> str:
        display = "block" if found[1] == "div" else "inline"
        return convert(html.unescape(found[2]), display=display)

    return _MATHEMATICS.sub(as_mathml, page_html)
