"""Run the code in the manual's pages, and renew their printed output and their pictures.

python -m docs.redraw [PAGE ...]

A page's `python` blocks run in order as one program, in an empty folder, and so do the `hclce`
lines of its `sh` blocks. A `text` block straight after one holds what it prints. Each PNG file
that the code saves is copied to docs/images.
"""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from matplotlib import pyplot

ROOT = Path(__file__).parent.parent
IMAGES = ROOT / "docs" / "images"
PAGES = [
    ROOT / "README.md",
    ROOT / "docs" / "how-it-works.md",
    *sorted((ROOT / "docs" / "tutorials").glob("*.md")),
]
BLOCK = re.compile(r"(```(python|sh)\n(.*?)```\n)(?:\n```text\n.*?```\n)?", re.DOTALL)


def _run_commands(code: str) -> None:
    lines = [line for line in code.splitlines() if line.startswith("hclce ")]
    script = "\n".join(['hclce() { "$0" -m hclce_fast "$@"; }', *lines])
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    command = ["sh", "-ec", script, sys.executable]
    print(subprocess.check_output(command, text=True, env=environment), end="")


def run_page(page: Path, folder: Path) -> str:
    """The page with the output that its code gives now. The code's files are left in `folder`."""
    scope: dict[str, Any] = {}

    def run_block(match: re.Match[str]) -> str:
        block, language, code = match.groups()
        with contextlib.redirect_stdout(io.StringIO()) as stream:
            if language == "python":
                exec(compile(code, page.name, "exec"), scope)
            else:
                _run_commands(code)
        printed = "".join(line.rstrip() + "\n" for line in stream.getvalue().splitlines())
        return f"{block}\n```text\n{printed}```\n" if printed else block

    pyplot.switch_backend("Agg")
    text = page.read_text(encoding="utf-8")
    with contextlib.chdir(folder), pyplot.rc_context():
        text = BLOCK.sub(run_block, text)
    pyplot.close("all")
    return text


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:] or PAGES):
        with tempfile.TemporaryDirectory() as folder:
            page.write_text(run_page(page, Path(folder)), encoding="utf-8")
            for picture in Path(folder).glob("*.png"):
                shutil.copy(picture, IMAGES)
