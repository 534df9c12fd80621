"""Run the code of docs/tour.md and keep its pictures: ``python scripts/draw_tour.py``."""

import contextlib
import re
import tempfile
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parents[1] / "docs"


def main() -> None:
    """Write the pictures with a palette, which keeps the files small."""
    blocks = re.findall(
        r"^```python\n(.*?)^```", (DOCS / "tour.md").read_text("utf-8"), re.M | re.S
    )
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec("\n".join(blocks), {})
        for path in Path().glob("*.png"):
            image = Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
            image.save(DOCS / "images" / path.name, optimize=True)


if __name__ == "__main__":
    main()
