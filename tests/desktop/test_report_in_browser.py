"""The report as Chromium shows it."""

import io
import os

import matplotlib.image
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

from tests.support.office import staged_run
from tests.support.terrain import FORK, load_lines

QUIET = ("--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic")


@pytest.fixture
def browser(chromium, tmp_path):
    options = webdriver.ChromeOptions()
    options.binary_location, driver = chromium
    for flag in ("--headless", "--disable-gpu", "--no-first-run", f"--user-data-dir={tmp_path / 'profile'}", *QUIET):
        options.add_argument(flag)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


def test_the_page_shows_each_place_with_both_lines_on_a_screen_and_a_phone(browser, town, cli, db_url, tmp_path):
    load_lines(town, FORK, shift=(1, 1))
    results = {
        1: [FORK[0], ("ambiguous", "LINESTRING(90 60, 110 60)"), ("strained", "LINESTRING(150 60, 160 60)")],
        2: [FORK[1], ("uphill", "LINESTRING(160 60, 170 60)")],
        3: [FORK[2]],
    }
    page = tmp_path / "run.html"
    assert cli("report", staged_run(town, results), "--output", page, "--db", db_url).exit_code == 0
    for width in (1300, 500):
        browser.set_window_size(width, 1100)
        browser.get(page.as_uri())
        cards = browser.find_elements(By.CLASS_NAME, "place")
        assert [card.find_element(By.TAG_NAME, "h3").text for card in cards] == ["1 Feature 1", "2 Features 1, 2"]
        assert all(code in cards[1].text for code in ("strained", "uphill"))
        for image in browser.find_elements(By.TAG_NAME, "img"):
            browser.execute_script("arguments[0].scrollIntoView()", image)
            red, _, blue = matplotlib.image.imread(io.BytesIO(image.screenshot_as_png))[..., :3].T
            assert min((red - blue > 0.2).sum(), (blue - red > 0.2).sum()) > 50
        assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")
        assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []
