"""The manual's fenced examples."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(encoding="utf-8"))


def python_example(page):
    """What the page's first Python example defines."""
    defined = {}
    exec(examples(page, "python")[0], defined)
    return defined
