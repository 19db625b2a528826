"""The examples in the manual and in docstrings run. The service's are run against the real server."""

import doctest
import importlib
import re
import shlex
import shutil

import pytest

import aibt_gpu as aibt
from aibt_gpu.cli import aibt as commands
from tests.support import ROOT

PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/**/*.md")),
    ROOT / "deploy/README.md",
    ROOT / "examples/README.md",
]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def runs_here(code):
    return not re.search(r"Cluster|--ray|serve|8000|cuda|study paper|gamma_and_lam", code)


@pytest.mark.parametrize("module", ["aibt_gpu.denoising.denoise", "aibt_gpu.sampler.sample"])
def test_docstring_examples(module):
    outcome = doctest.testmod(importlib.import_module(module))
    assert outcome.attempted and not outcome.failed


@pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")
@pytest.mark.parametrize(
    "name",
    [
        "README.md",
        "docs/usage.md",
        "docs/answers.md",
        "docs/noise.md",
        "docs/scales.md",
        "docs/experiments.md",
        "docs/times.md",
        "docs/files.md",
        "docs/studies.md",
    ],
)
@pytest.mark.slow
def test_the_examples_of_a_page(command, tmp_path, name):
    page, names, ran = ROOT / name, {}, 0
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for spec in blocks(page, "toml"):
        (tmp_path / "study.toml").write_text(spec)
    for code in filter(runs_here, blocks(page, "python")):
        exec(code, names)
        ran += 1
    for line in filter(runs_here, "".join(blocks(page, "sh")).splitlines()):
        words = shlex.split(line.removeprefix("./run "), comments=True)
        if words[:1] == ["aibt"]:
            assert command(*words[1:])[0] == 0, line
            ran += 1
    assert ran


@pytest.mark.filterwarnings("ignore:the residuals clearly change in size")
@pytest.mark.slow
def test_the_tutorial_shows_what_its_steps_print(command, capsys, tmp_path):
    page, names, printed = ROOT / "docs/tutorial.md", {}, []
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for line in blocks(page, "sh"):
        printed.append("".join(command(*shlex.split(line)[1:])[1:]))
    for code in blocks(page, "python"):
        exec(code, names)
        printed.append(capsys.readouterr().out)
    assert list(filter(None, printed)) == blocks(page, "text")


def test_the_references_list_every_public_name_and_command():
    api, listed = ((ROOT / "docs" / name).read_text("utf-8") for name in ("api.md", "commands.md"))
    assert {*re.findall(r"^::: aibt_gpu\.(\w+)$", api, re.M), "__version__"} == set(aibt.__all__)
    assert set(re.findall(r"^\| `aibt (\w+)`", listed, re.M)) == set(commands.commands)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]
