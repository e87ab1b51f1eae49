"""Run the notebooks and store their outputs, with small figures."""

import base64
import io
import sys
from pathlib import Path
from typing import Any

import nbclient
import nbformat
from PIL import Image

FOLDER = Path(__file__).parents[1] / "notebooks"
_WIDEST, _COLOURS = 800, 96


def executed(path: Path, folder: Path) -> Any:
    notebook = nbformat.read(path, as_version=4)
    client = nbclient.NotebookClient(
        notebook, timeout=900, record_timing=False, store_widget_state=False
    )
    # Answering an output widget races with the next cell's request, which the kernel may miss.
    client.comm_open_handlers.clear()
    client.execute(cwd=folder)
    return notebook


def _small(png: str) -> str:
    image, buffer = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB"), io.BytesIO()
    image.thumbnail((_WIDEST, _WIDEST))
    image.quantize(_COLOURS, Image.Quantize.FASTOCTREE).save(buffer, "png", optimize=True)
    return base64.b64encode(buffer.getvalue()).decode()


def main() -> None:
    for path in map(Path, sys.argv[1:]) if sys.argv[1:] else sorted(FOLDER.glob("*.ipynb")):
        notebook = executed(path, FOLDER)
        for cell in (cell for cell in notebook.cells if "outputs" in cell):
            # A widget needs a live kernel, and a warning names a path.
            shown = [
                o
                for o in cell.outputs
                if o.get("name") != "stderr" and "widget" not in str(o.get("data", {}).keys())
            ]
            for data in (output.get("data", {}) for output in shown):
                if "image/png" in data:
                    data["image/png"] = _small(data["image/png"])
            cell.outputs = shown
        nbformat.write(notebook, path)


if __name__ == "__main__":
    main()
