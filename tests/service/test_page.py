"""The page, in a real headless Chromium."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.service.support import TOKEN, Y, table
from tests.support import ROOT, chromium

pytestmark = [pytest.mark.ray, pytest.mark.slow]
expect.set_options(timeout=60_000)

NOISE, WAVE = np.random.default_rng(0).normal(size=400), np.sin(np.arange(400) / 32)
DROP = """([name, text]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([text], name));
  const drop = new DragEvent("drop", {dataTransfer, bubbles: true, cancelable: true});
  document.getElementById("source").dispatchEvent(drop);
}"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser, server):
    """No script may fail, open a dialog, or ask for anything from elsewhere."""
    context, troubles = browser.new_context(permissions=["clipboard-read", "clipboard-write"]), []
    page = context.new_page()
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("dialog", lambda dialog: troubles.append(dialog.dismiss()))
    page.on("request", lambda request: server[1] in request.url or troubles.append(request.url))
    page.on("console", lambda line: "Content Security" in line.text and troubles.append(line.text))
    page.goto(server[1])
    yield page
    context.close()
    assert not troubles


def log_in(page, token=TOKEN):
    page.get_by_label("This server needs a token").fill(token)
    page.keyboard.press("Enter")


def drop(page, name, text):
    page.evaluate(DROP, [name, text])


def denoised(page, name):
    expect(page.get_by_role("status")).to_contain_text(f"Denoised {name}")
    expect(page.locator("#plot .scatterlayer .trace").first).to_be_attached()


def span(page):
    return page.evaluate("document.getElementById('plot').layout.xaxis.range")


def test_drop_zoom_change_an_option_and_download(page, command):
    Path("run 1.csv").write_text(text := table())
    log_in(page)
    drop(page, "run 1.csv", text)
    denoised(page, "run 1.csv")
    expect(page.locator("#reading")).to_contain_text("t, from 0 to 49.75, evenly spaced")
    expect(page.locator("#summary")).to_contain_text("white noise")
    page.get_by_label("Series").select_option("b")
    expect(page.locator("#plot .ytitle")).to_have_text("b")

    page.locator("#plot").scroll_into_view_if_needed()
    box = page.locator("#plot .nsewdrag").first.bounding_box()
    page.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 52, steps=4)
    page.mouse.up()
    page.wait_for_function("() => document.getElementById('plot').layout.xaxis.range[0] > 10")
    zoomed = span(page)
    assert zoomed[1] < 30

    page.get_by_label("Column").select_option("b")
    page.get_by_label("Show the derivative").check()
    expect(page.locator("#command")).to_contain_text("--column b --derivative")
    expect(page.locator("#plot .y2title")).to_have_text("derivative")
    assert span(page) == zoomed
    with page.expect_download() as saved:
        page.get_by_role("button", name="Download CSV").click()
    assert command(*shlex.split(page.locator("#command").inner_text())[1:])[0] == 0
    assert Path(saved.value.path()).read_bytes() == Path("denoised.csv").read_bytes()


def test_a_wrong_token_and_a_bad_file_are_explained_and_can_be_put_right(page):
    drop(page, "good.csv", table())
    expect(page.get_by_role("status")).to_contain_text("Give the token")
    log_in(page, "wröng ✓")
    expect(page.get_by_role("alert")).to_contain_text("token is wrong")
    log_in(page)
    denoised(page, "good.csv")

    drop(page, "letter.txt", "Dear colleague,\nthere are no numbers here.\n")
    expect(page.get_by_role("alert")).to_contain_text("letter.txt: ")
    expect(page.locator("#result")).to_be_hidden()

    drop(page, "good.csv", table())
    page.get_by_label("More flags").fill("--level 2")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("level")
    page.get_by_label("More flags").fill("--level 0.8")
    page.keyboard.press("Enter")
    expect(page.locator("#plot .legend")).to_contain_text("80% band")


def test_text_from_a_file_stays_text(page):
    names = ["<script>alert(1)</script>", "<a href='/x'><img src=x onerror=alert(2)></a>"]
    log_in(page)
    drop(page, "<b>.csv", table(",".join(["<i>t</i>", *names])))
    denoised(page, "<b>.csv")
    for name in names:
        page.get_by_label("Series").select_option(name)
        expect(page.locator("#plot .ytitle")).to_have_text(name)
        expect(page.locator("#summary")).to_contain_text(name)
    expect(page.locator("#plot .xtitle")).to_have_text("<i>t</i>")
    assert not page.locator("main").locator("script, img, a, b, i").count()


def test_the_keyboard_is_enough_at_a_phones_width(page):
    def press(text):
        for _ in range(30):
            page.keyboard.press("Tab")
            if page.evaluate("document.activeElement.innerText") == text:
                return page.keyboard.press("Enter")
        pytest.fail(f"Tab does not reach {text}")

    page.set_viewport_size({"width": 340, "height": 640})
    log_in(page)
    press("Try the example")
    denoised(page, "example.csv")
    first, last = span(page)
    press("+")
    assert span(page)[1] - span(page)[0] == pytest.approx((last - first) / 2)
    press("Show all")
    assert span(page) == [first, last]
    assert page.evaluate("document.documentElement.scrollWidth") <= 340

    page.evaluate("text => navigator.clipboard.writeText(text)", "\n".join(map(str, Y)))
    page.get_by_label("Paste data").press("Control+V")
    denoised(page, "pasted.txt")
    expect(page.locator("#summary")).to_contain_text("128 samples")


def test_dates_can_be_steered_and_a_run_cancelled(page):
    log_in(page)
    page.set_input_files("#file", ROOT / "examples" / "co2.csv")
    denoised(page, "co2.csv")
    page.get_by_label("Zoom in").click()
    assert [end[:4] for end in span(page)] == ["1960", "1967"]

    page.route("**/v1/**", lambda route: None)  # No reply will come.
    page.get_by_label("Remove outliers").check()
    expect(page.get_by_role("progressbar")).to_be_visible()
    expect(page.get_by_role("button", name="Download CSV")).to_be_disabled()
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_role("status")).to_have_text("Cancelled.")
    page.unroute_all(behavior="ignoreErrors")


def test_a_blank_and_trials_can_be_chosen(page):
    log_in(page)
    drop(page, "run.csv", table())
    denoised(page, "run.csv")
    page.get_by_label("The signals are").select_option("repeats")
    expect(page.locator("#summary")).to_contain_text("mean of 2 trials")
    expect(page.locator("#plot .legend")).to_contain_text("trials")
    page.get_by_label("The signals are").select_option("")
    blank = "\n".join(str(value * 7919 % 101 / 300) for value in range(100)).encode()
    page.get_by_label("Blank from a file").set_input_files(
        {"name": "dark.txt", "mimeType": "text/plain", "buffer": blank}
    )
    expect(page.locator("#command")).to_contain_text("--blank dark.txt")


def started(page, text, name="run.csv"):
    log_in(page)
    drop(page, name, text)
    denoised(page, name)


def one_column(values):
    return "t,y\n" + "".join(f"{time},{value}\n" for time, value in enumerate(values))


def heights(page, axis="yaxis"):
    return page.evaluate(f"document.getElementById('plot').layout.{axis}.range")


def test_zooming_in_time_rescales_and_hovering_names_the_curves(page):
    started(page, one_column(np.round(100 * (np.arange(400) > 340) + 0.1 * NOISE, 3)))
    assert np.ptp(heights(page)) > 100
    page.get_by_label("Zoom in").click()
    page.wait_for_function("() => document.getElementById('plot').layout.yaxis.range[1] < 1")
    assert heights(page)[0] < -0.2 < 0.2 < heights(page)[1]
    page.get_by_role("button", name="Show all").click()
    page.wait_for_function("() => document.getElementById('plot').layout.yaxis.range[1] > 100")

    page.locator("#plot .nsewdrag").first.hover()
    for name in ("estimate", "95% band, top", "95% band, bottom"):
        expect(page.locator("#plot .hoverlayer")).to_contain_text(name)


def test_a_second_file_and_typed_text_replace_the_first(page):
    started(page, table())
    two = [{"name": f"{name}.csv", "mimeType": "text/csv", "buffer": table().encode()} for name in "bc"]
    page.set_input_files("#file", two)
    denoised(page, "b.csv")
    page.locator("#dropped").select_option("c.csv")
    denoised(page, "c.csv")
    page.get_by_label("Paste data").fill("\n".join(map(str, Y[:40])))
    page.get_by_role("button", name="Denoise this text").click()
    denoised(page, "pasted.txt")
    expect(page.locator("#summary")).to_contain_text("40 samples")
    expect(page.locator("#dropped")).to_be_hidden()


def test_sixty_columns_fit_on_the_page_and_each_can_be_chosen(page):
    values = np.random.default_rng(0).normal(size=(30, 60)) + np.arange(30)[:, None]
    started(page, pd.DataFrame(values.round(2)).add_prefix("well").to_csv(index_label="time"))
    assert page.evaluate("document.documentElement.scrollHeight") < 1800
    page.get_by_label("Series").select_option("well59")
    expect(page.locator("#plot .ytitle")).to_have_text("well59")
    page.get_by_label("Column").select_option(["well3", "well40"])
    expect(page.locator("#command")).to_contain_text("--column well3 --column well40")
    expect(page.locator("#plot .ytitle")).to_have_text("well3")


def test_a_remedy_is_one_click_and_sets_its_control(page, command):
    Path("wind.csv").write_text(text := one_column(np.round(40 * WAVE + 10 * NOISE) % 360))
    started(page, text, "wind.csv")
    page.get_by_role("button", name="Use --scale degrees").click()
    expect(page.locator("#command")).to_contain_text("--scale degrees")
    expect(page.get_by_label("Scale")).to_have_value("degrees")
    expect(page.locator("#warnings li")).to_have_count(0)
    lines = page.evaluate(
        "document.getElementById('plot').data.filter(t => t.name == 'estimate').map(t => t.y)"
    )
    assert len(lines) > 2 and max(np.abs(np.diff(line)).max(initial=0) for line in lines) < 10
    with page.expect_download() as saved:
        page.get_by_role("button", name="Download CSV").click()
    assert command(*shlex.split(page.locator("#command").inner_text())[1:])[0] == 0
    assert Path(saved.value.path()).read_bytes() == Path("denoised.csv").read_bytes()

    drop(page, "floor.csv", one_column(np.maximum(WAVE + 0.2 * NOISE, -0.4).round(3)))
    page.get_by_role("button", name="Use --clipped -0.4 inf").click()
    expect(page.locator("#plot .legend")).to_contain_text("below a limit")
    expect(page.get_by_label("Detection limits")).to_have_value("-0.4 inf")

    drop(page, "marks.csv", "t;y\n" + "".join(f"{time};1.{100 + time * 37 % 90}\n" for time in range(50)))
    page.get_by_role("button", name="Use --decimal .").click()
    denoised(page, "marks.csv")


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (
            "'my site' may mark separate series; give --by 'my site', or --by none",
            ["--by 'my site'", "--by none"],
        ),
        ("'e' is the error of 'y'; --errors e --column y weighs the readings", ["--errors e --column y"]),
        ("--repeats takes them as such, and --by keeps them apart", ["--repeats"]),
        ("give --sigma or --blank; --column denoises it; give --clipped LOW inf", []),
        ("-0.99 may mark a gap; --missing -0.99 makes it one", ["--missing -0.99"]),
    ],
)
def test_only_flags_that_can_be_used_as_they_stand_are_remedies(page, message, expected):
    assert page.evaluate("async text => (await import('./flags.js')).remedies(text)", message) == expected


def test_a_typed_flag_moves_into_its_control_so_that_the_two_cannot_differ(page):
    started(page, table())
    page.locator("[name=noise]").select_option("varying")
    page.get_by_label("More flags").fill("--noise white --seed 3")
    page.keyboard.press("Enter")
    expect(page.locator("#command")).to_contain_text("--noise white --seed 3")
    expect(page.locator("[name=noise]")).to_have_value("white")
    page.locator("[name=noise]").select_option("varying")
    expect(page.locator("#command")).to_contain_text("--noise varying --seed 3")


def test_the_other_options_are_controls(page):
    started(page, one_column(np.exp(2 * WAVE + 0.1 * NOISE).round(4)))
    page.get_by_label("Scale").select_option("log")
    for label, value in {"Bounds": "0 7", "Longest outlier": "6", "Least rise": "1"}.items():
        page.get_by_label(label).fill(value)
    page.keyboard.press("Enter")
    expect(page.locator("#command")).to_contain_text(
        "--scale log --bounds 0 7 --longest-outlier 6 --prominence 1"
    )
    expect(page.locator("#plot .y2title")).to_have_text("removed (log)")
    with page.expect_download() as saved:
        page.get_by_role("button", name="Download the peaks").click()
    assert len(pd.read_csv(saved.value.path())) == 2
