"""Imports run one way."""

import ast
import re
from collections import Counter

from tests.support import ROOT

LAYERS = [
    {"version", "errors", "extras", "atomic", "limits", "machine", "progress", "defaults", "rows"},
    {"display", "checkpoints", "console"},
    {"threads", "helper"},
    {"model"},
    {"backends", "transform", "times", "plots"},
    {"sampler", "noise"},
    {"denoising", "files"},
    {"cluster", "verification", "timing"},
    {"recordings"},
    {"studies", "service"},
    {"study", "cli", "__init__", "__main__"},
]


def imported_layers(source):
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names += [f"{prefix}{alias.name}.__init__".split(".") for alias in node.names]
    return {name[1] for name in names if name[0] == "aibt_gpu"}


def test_every_form_of_import_is_seen():
    source = (
        "import numpy, aibt_gpu.cli\nfrom aibt_gpu import rows, files\nfrom aibt_gpu.noise.auto import find"
    )
    assert imported_layers(source) == {"cli", "rows", "files", "noise"}


def test_no_module_imports_from_a_layer_above_its_own():
    height = {name: number for number, names in enumerate(LAYERS) for name in names}
    upward = set()
    for path in (ROOT / "aibt_gpu").rglob("*.py"):
        own = path.relative_to(ROOT / "aibt_gpu").parts[0].removesuffix(".py")
        imported = imported_layers(path.read_text("utf-8"))
        upward |= {(path.name, name) for name in imported if height[name] > height[own]}
    assert not upward


def test_no_two_public_classes_share_a_name():
    sources = (path.read_text("utf-8") for path in (ROOT / "aibt_gpu").rglob("*.py"))
    names = Counter(name for text in sources for name in re.findall(r"^class ([A-Z]\w*)", text, re.M))
    assert names["Posterior"] == 1 and [name for name, count in names.items() if count > 1] == []


def test_the_references_share_no_code_with_the_product():
    sources = [path.read_text("utf-8") for path in (ROOT / "cpu_reference").glob("*.py")]
    assert sources and not any(re.search(r"^\s*(from|import) aibt_gpu", text, re.M) for text in sources)
