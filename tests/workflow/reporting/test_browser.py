"""The report in headless Chromium."""

import json
import os
import shutil
from urllib.parse import unquote
from xml.etree import ElementTree

import pytest
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

from mahamari.store import RegionResult

pytestmark = pytest.mark.slow

NAMES = ["Goa", "<script>alert(1)</script>", '"><img src=x onerror=alert(2)>', "தமிழ்நாடு", "NA"]
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --window-size=1300,1000"
)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        reason = "needs chromium and chromedriver on the PATH"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in [*FLAGS.split(), f"--user-data-dir={tmp_path_factory.mktemp('profile')}"]:
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium does not start as root without it
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


@pytest.fixture(scope="module")
def run(tmp_path_factory, made_up_region, stored_run):
    results = [made_up_region(name, keep_draws=False) for name in NAMES]
    results[1].warnings.append("</script><script>alert(3)</script>")
    results += [made_up_region("Stuck", "unconverged"), RegionResult("Tiny", "skipped", "Few.")]
    return stored_run(tmp_path_factory.mktemp("run"), results, title=NAMES[1])


@pytest.fixture
def page(browser, run):
    """The open report. Whatever a test does there, it logs no error and fetches nothing."""
    address = (run.path / "report.html").as_uri()
    browser.get("about:blank")
    browser.get_log("performance")
    browser.get_log("browser")
    browser.get(address)
    wait_for(browser, "#ranking svg")
    yield browser
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    sent = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
    urls = {p["request"]["url"] for p in sent if p["documentURL"].startswith(address)}
    assert {url for url in urls if not url.startswith("data:")} == {address}


def wait_for(page, selector):
    return WebDriverWait(page, 30, 0.05).until(
        lambda _: page.find_elements("css selector", selector)
    )


def texts(page, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)"
    return page.execute_script(script, selector)


def by_attack_rate(run):
    rows = run.summary.query("quantity == 'attack_rate' and region in @NAMES")
    return rows.sort_values("median", ascending=False)["region"].tolist()


def test_names_are_text_and_the_ranking_holds_converged_regions(page, run):
    assert texts(page, "h1") == [NAMES[1]]
    assert texts(page, "#overview td a") == texts(page, ".region .name") == run.regions
    assert [t for t in texts(page, "#ranking text") if t in run.regions] == by_attack_rate(run)
    assert len(texts(page, "script")) == 1 and not texts(page, "img")


def test_the_table_sorts_both_ways_with_blanks_last(page, run):
    heading = page.find_element("xpath", "//*[@id='overview']//th[starts-with(., 'Attack rate')]")
    heading.click()
    assert texts(page, "#overview td a") == [*by_attack_rate(run), "Stuck", "Tiny"]
    heading.click()
    assert texts(page, "#overview td a") == [*by_attack_rate(run)[::-1], "Stuck", "Tiny"]


def test_a_region_is_drawn_when_opened_and_its_figures_can_be_saved(page):
    assert not texts(page, "#region-2 svg")
    page.find_element("link text", NAMES[1]).click()
    assert len(wait_for(page, "#region-2 figure > svg")) == 4
    assert len(texts(page, "#region-2 figure:first-child svg svg circle")) == 30  # the data
    saved, printed = page.execute_script("""
        const found = [];
        HTMLAnchorElement.prototype.click = function () { found.push(this.href); };
        window.print = () => found.push(document.querySelector("#printed svg").ariaLabel);
        document.querySelectorAll("#region-2 figure:first-child button").forEach((b) => b.click());
        return found;
    """)
    picture = ElementTree.fromstring(unquote(saved.partition(",")[2]))
    assert picture.tag == "{http://www.w3.org/2000/svg}svg"
    assert printed == "Reported cases" and printed in picture.itertext()


def test_one_of_many_regions_can_be_found(browser, tmp_path, made_up_region, stored_run):
    many = stored_run(tmp_path, [made_up_region(f"No. {n}", keep_draws=False) for n in range(70)])
    browser.get((many.path / "report.html").as_uri())
    wait_for(browser, "#ranking svg")
    browser.find_element("css selector", "#overview input").send_keys("no. 42")
    links = browser.find_elements("css selector", "#overview td a")
    assert len(links) == 70 and [a.text for a in links if a.is_displayed()] == ["No. 42"]
    assert browser.get_log("browser") == []
