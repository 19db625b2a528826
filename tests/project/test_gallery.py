"""The gallery's scripts run, and its pages show what they print."""

import pytest

from manual import gallery


@pytest.mark.parametrize("name", gallery.NAMES)
@pytest.mark.slow
def test_a_script_makes_its_picture_and_its_page_is_up_to_date(tmp_path, name):
    printed = gallery.run(name, tmp_path)
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert (gallery.PAGES / f"{name}.md").read_text("utf-8") == gallery.page(name, printed), "./run gallery"


def test_every_script_is_in_the_gallery():
    assert {path.stem for path in gallery.SCRIPTS.glob("*.py")} == set(gallery.NAMES)
    assert (gallery.PAGES / "README.md").read_text("utf-8") == gallery.index()
