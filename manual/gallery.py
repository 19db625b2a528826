"""The gallery's pages and pictures, from the scripts in examples/gallery. `./run gallery` writes them."""

import ast
import io
import re
import runpy
import shutil
import tempfile
import warnings
from contextlib import chdir, redirect_stdout
from pathlib import Path

import matplotlib

import aibt_gpu as aibt

ROOT = Path(__file__).parents[1]
SCRIPTS, PAGES = ROOT / "examples/gallery", ROOT / "docs/gallery"
NAMES = ("motorcycle", "counts", "spikes", "gaps", "peak", "study")


def run(name: str, folder: Path) -> str:
    """Run a script in a folder, where it leaves its picture. Returns what it prints."""
    matplotlib.use("agg")
    shutil.copytree(ROOT / "examples", folder / "examples")
    with chdir(folder), redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.simplefilter("ignore", aibt.AibtWarning)
        runpy.run_path(str(SCRIPTS / f"{name}.py"))
    return printed.getvalue().strip()


def _parts(name: str) -> tuple[str, str, str]:
    """Give a script's title, its prose and its code."""
    source = (SCRIPTS / f"{name}.py").read_text("utf-8")
    module = ast.parse(source)
    title, prose = (ast.get_docstring(module) or "").split("\n\n", 1)
    return title, prose, "\n".join(source.splitlines()[module.body[0].end_lineno :]).strip()


def page(name: str, printed: str) -> str:
    """In Markdown."""
    title, prose, code = _parts(name)
    parts = [
        f"# {title}",
        prose,
        f"![{title}]({name}.png)",
        f"```python\n{code}\n```",
        f"It prints:\n\n```text\n{printed}\n```",
        f"Run it from the repository's root, as `python examples/gallery/{name}.py`.\n"
        "It needs the `plot` and `frames` extras.\n",
    ]
    return "\n\n".join(parts)


def index() -> str:
    """Write a table of pictures, two to a row."""
    cells = [f"[![]({name}.png)]({name}.md)<br>[{_parts(name)[0]}]({name}.md)" for name in NAMES]
    rows = "".join(f"| {left} | {right} |\n" for left, right in zip(cells[::2], cells[1::2], strict=True))
    return (
        "# Gallery\n\nEach example is a short script, which the tests run. The real recordings have "
        f"[their own sources](../../examples/README.md).\n\n| | |\n| --- | --- |\n{rows}"
    )


def tutorial_pictures() -> None:
    """Run the tutorial's code, and keep the pictures that it saves."""
    code = re.findall(r"^```python\n(.*?)^```", (ROOT / "docs/tutorial.md").read_text("utf-8"), re.S | re.M)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        shutil.copytree(ROOT / "examples", "examples")
        exec("".join(code), {})
        for picture in Path().glob("*.png"):
            shutil.copy(picture, ROOT / "docs")


if __name__ == "__main__":
    for name in NAMES:
        with tempfile.TemporaryDirectory() as folder:
            (PAGES / f"{name}.md").write_text(page(name, run(name, Path(folder))), "utf-8")
            shutil.copy(Path(folder, f"{name}.png"), PAGES)
    (PAGES / "README.md").write_text(index(), "utf-8")
    tutorial_pictures()
