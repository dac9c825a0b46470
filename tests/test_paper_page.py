import re

from tests.support import ROOT


def test_every_test_that_the_page_on_the_paper_names_exists():
    named = re.findall(
        r"\[`(test_\w+)`\]\(\.\./\.\./(.*?)\)", (ROOT / "docs/reference/paper.md").read_text()
    )
    assert named
    assert [name for name, file in named if f"def {name}(" not in (ROOT / file).read_text()] == []
