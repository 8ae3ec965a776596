"""The page in a real browser."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

import mcfilter
from tests.helpers import small

pytestmark = [pytest.mark.xdist_group("browser"), pytest.mark.slow]
NAME = "<script>document.title = 'ran'</script>" + "x" * 60
SPECS = ["ekf", "carleman", "forecast"]


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("no Chromium or Chrome is on the path")
    with sync_playwright() as driver:
        yield driver.chromium.launch(
            executable_path=path, chromium_sandbox=False, env=dict(os.environ), args=["--disable-background-networking"]
        )


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    mcfilter.run(
        small(name=NAME, filters=SPECS, cases=[{"name": NAME}, {"name": "sharp", "parameters": {"phi": 0.01}}]),
        out=folder,
    )
    return (folder / "report.html").as_uri()


@pytest.mark.parametrize("width", [390, 1280])
def test_the_page_fits_asks_for_nothing_and_its_controls_work(browser, address, width):
    page, faults = browser.new_page(viewport={"width": width, "height": 800}), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda request: request.url.startswith((address, "data:")) or faults.append(request.url))
    page.goto(address)
    assert page.title().startswith(NAME) and page.inner_text("h1").startswith(NAME)
    assert page.evaluate("document.documentElement.scrollWidth") <= width

    page.select_option("#case", label="sharp")
    page.select_option("#state", label="omega")
    board = page.locator(".part:visible table.leaderboard")
    assert board.locator("caption").inner_text().startswith("Leaderboard for sharp, omega")
    shown = [image.get_attribute("alt") for image in page.locator("img:visible").all()]
    assert shown == ["ratios", "errors-sharp-omega", "differences-sharp", "costs-sharp"]

    for column, expected in (("filter", sorted(SPECS)), ("filter", sorted(SPECS)[::-1]), ("MSE ratio", SPECS)):
        board.get_by_role("button", name=column).click()
        assert board.locator("td:nth-child(2)").all_inner_texts() == expected
    assert faults == []


def test_long_intervals_wrap_so_that_no_column_or_equation_is_cut_off(browser, address):
    page = browser.new_page(viewport={"width": 1440, "height": 800})
    page.goto(address)
    widest = max(table.bounding_box()["width"] for table in page.locator("table.leaderboard:visible").all())
    page.set_viewport_size({"width": int(widest), "height": 800})  # which, with the margins, is too narrow for one line
    overflows = """() => [...document.querySelectorAll(".scroll:has(.leaderboard), .equations")].filter(
        box => box.scrollWidth > box.clientWidth || box.scrollHeight > box.clientHeight).length"""
    assert page.evaluate(overflows) == 0


def test_without_scripts_and_in_print_everything_shows(browser, address):
    plain, printed = browser.new_context(java_script_enabled=False).new_page(), browser.new_page()
    printed.emulate_media(media="print")
    for page in (plain, printed):
        page.goto(address)
        assert page.locator("img:visible").count() == page.locator("img").count() == 9
        assert page.locator("select:visible").count() == 0
