"""MkDocs hooks, which let the pages be written for the repository and still make a site.

Links are written between files as they lie in the repository, and some lead outside `docs`. The reference
pages keep their directives in comments, where a reader of the plain file does not see them.
"""

import html
import posixpath
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
OUTSIDE = {
    "README.md": "index.md",
    "deploy/README.md": "deployment.md",
    "examples/README.md": "recordings.md",
    "tests/data/README.md": "stored-results.md",
}
"""Pages from elsewhere in the repository, and their names on the site."""

_LINK = re.compile(r"\[([^\[\]]*)\]\((?!http)([^)#]+)(#[^)]*)?\)")
_DIRECTIVE = re.compile(r"^<!--\n(:::.*?)^-->$", re.S | re.M)
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_files(files: Files, config: Any) -> Files:
    """Add the pages from outside, and the script that search needs."""
    for path, name in (OUTSIDE | {"manual/iframe-worker.js": "iframe-worker.js"}).items():
        files.append(File.generated(config, name, abs_src_path=str(ROOT / path)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Point each link at its page on the site. One to a file that is not on the site becomes its path."""
    source, here = Path(page.file.abs_src_path).parent, posixpath.dirname(page.file.src_uri)

    def relinked(link: re.Match[str]) -> str:
        text, target = link[1], (source / link[2]).resolve()
        if not target.exists():
            return link[0]  # MkDocs will report it.
        path = target.relative_to(ROOT.resolve()).as_posix()
        if path not in OUTSIDE and not path.startswith("docs/"):
            return text if path in text else f"{text} (`{path}`)"
        name = OUTSIDE.get(path, path.removeprefix("docs/"))
        return f"[{text}]({posixpath.relpath(name, here or '.')}{link[3] or ''})"

    return _DIRECTIVE.sub(r"\1", _LINK.sub(relinked, markdown))


def on_page_content(content: str, **_: Any) -> str:
    """Set each formula as MathML, which a browser shows with no script and no network."""

    def as_mathml(formula: re.Match[str]) -> str:
        return convert(html.unescape(formula[2]), display="block" if formula[1] == "div" else "inline")

    return _FORMULA.sub(as_mathml, content)
