"""Imports run one way."""

import re

from tests.support import ROOT

LAYERS = [
    {"version", "errors", "extras", "atomic", "limits", "machine", "progress", "defaults", "rows", "threads"},
    {"model"},
    {"backends", "transform", "times", "plots"},
    {"sampler", "noise"},
    {"denoising"},
    {"files", "cluster", "verification", "timing"},
    {"studies", "service"},
    {"study", "cli", "__init__", "__main__"},
]


def test_no_module_imports_from_a_layer_above_its_own():
    height = {name: number for number, names in enumerate(LAYERS) for name in names}
    upward = set()
    for path in (ROOT / "aibt_gpu").rglob("*.py"):
        own = path.relative_to(ROOT / "aibt_gpu").parts[0].removesuffix(".py")
        imported = re.findall(r"^\s*from aibt_gpu(?:\.| import )(\w+)", path.read_text("utf-8"), re.M)
        upward |= {(path.name, name) for name in imported if height[name] > height[own]}
    assert not upward


def test_the_references_share_no_code_with_the_product():
    sources = [path.read_text("utf-8") for path in (ROOT / "cpu_reference").glob("*.py")]
    assert sources and not any(re.search(r"^\s*(from|import) aibt_gpu", text, re.M) for text in sources)
