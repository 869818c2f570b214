import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SCRIPTS = {
    page.name: "\n".join(blocks)
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
}


@pytest.mark.parametrize("page", SCRIPTS)
def test_scripts_run(page):
    names = {}
    exec(SCRIPTS[page], names)
    assert names["basis"].N > 0
