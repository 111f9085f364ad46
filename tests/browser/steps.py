"""What a user does on the page, and how a test reads it."""

import csv
import io

from playwright.sync_api import expect

# It would show as bold, load a picture, end a shell's quotes and run in a spreadsheet, if anything let it.
MARKUP = "=1+1<b>'\"<img src=x onerror=alert(1)>"


def card(page, title):
    return page.locator(f".card[aria-label='{title}']:visible")


def press(within, name):
    within.get_by_role("button", name=name, exact=True).click()


def choose_file(page, name, text):
    page.set_input_files("#file", {"name": name, "mimeType": "text/csv", "buffer": text.encode()})


def traces(chart):
    """What a chart has drawn, by name."""
    expect(chart.locator(".main-svg").first).to_be_attached()
    drawn = chart.evaluate("chart => chart.data.map(({name, type, x, y, z}) => ({name, type, x, y, z}))")
    return {trace["name"] or trace["type"]: trace for trace in drawn}


def download(page, within, name):
    with page.expect_download() as saved:
        press(within, name)
    return saved.value.path().read_text(encoding="utf-8-sig")


def csv_rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def number(locator):
    return float(locator.inner_text().replace(",", "").replace("−", "-"))
