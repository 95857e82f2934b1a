import pytest

from support.records import AWKWARD_LABELS

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture
def page(program):
    chromium = program("chromium", "chromium-browser", "google-chrome")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        yield browser.new_page()
        browser.close()


@pytest.mark.slow
def test_a_report_opens_from_disk_sorts_and_filters(page, awkward_report):
    errors, requests = [], []
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", errors.append)
    page.on("request", lambda request: requests.append(request.url))
    address = (awkward_report.run.folder / "index.html").as_uri()
    page.goto(address)
    section = page.locator("section").first

    def methods():
        return section.locator("tbody tr:visible td:nth-child(3)").all_inner_texts()

    assert methods() == AWKWARD_LABELS
    # The lengths run from 9 to 34, so an order by text would differ.
    by_length = awkward_report.sections[0].rows.sort_values("length_mean")["method"].tolist()
    for expected in (by_length, by_length[::-1]):
        section.get_by_role("button", name="Length").click()
        assert methods() == expected
    section.get_by_role("searchbox").fill("A_B 50%")
    assert methods() == ["a_b & 50%"]
    assert section.locator("output").inner_text() == "1 of 7 rows"

    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True, True]
    page.set_viewport_size({"width": 360, "height": 740})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert errors == []
    assert [url for url in requests if not url.startswith("data:")] == [address]
