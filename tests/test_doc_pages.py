"""The interactive examples in the manual give the output that they show."""

import doctest
import re
from pathlib import Path

import pytest

PAGES = {
    path.name: re.findall(r"```pycon\n(.*?)```", path.read_text(encoding="utf-8"), re.DOTALL)
    for path in sorted((Path(__file__).parents[1] / "doc").glob("*.md"))
}


@pytest.mark.parametrize("name", [name for name, examples in PAGES.items() if examples])
def test_page(name):
    examples = doctest.DocTestParser().get_doctest("\n".join(PAGES[name]), {}, name, name, 0)
    assert not doctest.DocTestRunner().run(examples).failed
