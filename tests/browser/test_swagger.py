import pytest
from playwright.sync_api import expect


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("/v1/price", '"error_estimate"'),
        ("/v1/risk/scenarios", '"cash_delta"'),
        ("/v1/calibrations", '"rmse_vol"'),
        ("/v1/jobs/{id}/events", "succeeded"),
    ],
)
def test_try_it_out_succeeds_untouched(page, path, expected):
    page.get_by_role("link", name="API reference").click()
    operation = page.locator(".opblock", has=page.locator(f"[data-path='{path}']"))
    operation.locator(".opblock-summary-control").click()
    operation.get_by_role("button", name="Try it out").click()
    operation.get_by_role("button", name="Execute").click()
    reply = operation.locator(".live-responses-table tbody")
    expect(reply.locator(".response-col_status")).to_have_text("200")
    expect(reply).to_contain_text(expected)
