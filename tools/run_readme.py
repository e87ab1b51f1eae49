"""Run the README's Python as it stands, in an empty folder, and check the numbers that it claims.

It needs only what the README's install command gives.
"""

import contextlib
import math
import re
import tempfile
from pathlib import Path
from typing import Any

README = Path(__file__).parents[1] / "README.md"


def main() -> None:
    blocks = re.findall(r"```python\n(.*?)```", README.read_text("utf-8"), re.S)
    collapses: dict[str, Any] = {}
    abundance: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block, names in zip(blocks, (collapses, abundance), strict=True):
            exec(block, names)
        assert Path("horizons.png").exists() and Path("masses.png").exists()
    assert math.isclose(collapses["found"].mu_c, 0.515030, abs_tol=2e-6)
    assert math.isclose(collapses["slope"], 10.59, rel_tol=0.01)
    assert math.isclose(abundance["found"].amplitude, 8.38e-3, abs_tol=1e-5)


if __name__ == "__main__":
    main()
