"""The examples in the manual and in docstrings run. The service's are run against the real server."""

import doctest
import re
import shlex
import shutil

import numpy as np
import pytest

import aibt_gpu as aibt
from aibt_gpu.cli import aibt as commands
from aibt_gpu.denoising import notes
from aibt_gpu.denoising.steps import blank, own_scale, repeats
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


PUBLIC = {
    name: each
    for name in aibt.__all__
    if callable(each := getattr(aibt, name)) and not (isinstance(each, type) and issubclass(each, Exception))
}
PUBLIC |= {name: getattr(aibt.baselines, name) for name in ("sure", "cv", "fdr", "bayesthresh")}
PUBLIC |= {
    name: getattr(aibt.Curve, name) for name in ("area", "derivative", "trend", "predict", "measure", "peaks")
}
PUBLIC |= {"stretches": aibt.Curve.stretches, "probability": aibt.Answer.probability}


@pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")
@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.ray, pytest.mark.slow] * (name == "Cluster")) for name in PUBLIC],
)
def test_each_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(
        PUBLIC[name].__doc__, {"np": np, "aibt": aibt}, name, None, 0
    )
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


def test_no_docstring_of_a_field_begins_with_this():
    """Ruff holds the others to that, and does not read these."""
    sources = (path.read_text("utf-8") for path in ROOT.glob("aibt_gpu/**/*.py"))
    assert not [found for text in sources for found in re.findall(r'^ *"""Th(?:is|ese)\b.*', text, re.M)]


@pytest.mark.parametrize("name", commands.commands)
def test_help_has_two_examples_that_parse_and_describes_each_flag(command, name):
    shown, own = command(name, "--help")[1], commands.commands[name]
    examples = re.findall(rf"^ +aibt {name}\b(.*)", shown, re.M)
    assert len(examples) == 2
    for example in examples:
        own.make_context(name, shlex.split(example))
    for option in (each for each in own.params if each.param_type_name == "option"):
        assert (
            len(option.help.split()) > 3 and len(re.findall(rf"^  {option.opts[0]}[ \n]", shown, re.M)) == 1
        )


@pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")
@pytest.mark.parametrize(
    "name",
    [
        "README.md",
        "docs/usage.md",
        "docs/answers.md",
        "docs/noise.md",
        "docs/your-data.md",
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


def test_the_page_of_warnings_has_every_warning_about_a_result():
    page = (ROOT / "docs/warnings.md").read_text("utf-8")
    listed = [
        row.split("|")[1].strip().partition("...")[0].partition(",")[0].strip()
        for row in page.splitlines()
        if row.startswith("| ")
    ]
    mere_notes = {
        "CLEAN",
        "FEW_DRAWS",
        "_DETAIL",
        "_LEFT_IN",
        "_GAPS",
        "_HUM",
        "_CLIPPED",
        "_OF_THE_LOGARITHM",
    }
    texts = {
        name: text
        for module in (notes, blank, repeats, own_scale)
        for name, text in vars(module).items()
        if name.isupper() and isinstance(text, str) and len(text) > 60 and name not in mere_notes
    }
    unlisted = [name for name, text in texts.items() if not any(words and words in text for words in listed)]
    assert len(texts) > 25 and not unlisted
