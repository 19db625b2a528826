"""The built site, opened from a folder in a real headless Chromium."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support import ROOT, chromium


@pytest.mark.slow
def test_search_and_formulae_work_with_no_network(tmp_path):
    variables = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    build = [sys.executable, "-m", "mkdocs", "build", "--quiet", "--site-dir", tmp_path]
    subprocess.run(build, cwd=ROOT, env=variables, check=True, capture_output=True)
    with chromium() as browser:
        page, asked = browser.new_context(offline=True).new_page(), []
        page.on("request", lambda request: asked.append(request.url))
        page.goto((tmp_path / "method.html").as_uri())
        assert page.locator("math mfrac").count() and "\\frac" not in page.inner_text("article")
        page.locator("input[name=query]").press_sequentially("autoscaling")
        expect(page.locator(".md-search-result__list")).to_contain_text("Clusters", timeout=60_000)
    assert all(url.startswith(("file:", "data:")) for url in asked)
