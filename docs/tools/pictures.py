"""Run the notebooks, store their outputs, and copy the figures that the manual shows.

A cell with the tag `picture:NAME` gives `docs/pictures/NAME.png`.
"""

import base64
import io
import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat
from PIL import Image

ROOT = Path(__file__).resolve().parents[2]


def smaller(png: bytes) -> bytes:
    """A plot needs few colours."""
    saved = io.BytesIO()
    plot = Image.open(io.BytesIO(png)).convert("RGB")
    plot.quantize(128, Image.Quantize.FASTOCTREE).save(saved, "png", optimize=True)
    return saved.getvalue()


def renew(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        nbclient.execute(notebook, cwd=folder, record_timing=False, coalesce_streams=True)
    for cell in notebook.cells:
        tags = cell.metadata.get("tags", [])
        for shown in (output.get("data", {}) for output in cell.get("outputs", [])):
            if "image/png" in shown:
                png = smaller(base64.b64decode(shown["image/png"]))
                shown["image/png"] = base64.b64encode(png).decode()
                for name in (tag.removeprefix("picture:") for tag in tags if "picture:" in tag):
                    (ROOT / "docs" / "pictures" / f"{name}.png").write_bytes(png)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for notebook in sys.argv[1:] or sorted((ROOT / "examples" / "notebooks").glob("*.ipynb")):
        renew(Path(notebook))
