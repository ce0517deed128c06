"""The code of paper-in-numpy.md as the module `paper`, for the tests and the benchmarks."""

from pathlib import Path
from types import ModuleType

PAGE = Path(__file__).with_name("paper-in-numpy.md")
CODE = PAGE.read_text(encoding="utf-8").partition("```python\n")[2].partition("```")[0]

paper = ModuleType("paper")
exec(compile(CODE, PAGE.name, "exec"), vars(paper))
