"""Keys in Swagger UI, and another site's page, in a real browser."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from tests.launching import running_service
from tests.service.watching import log_line

KEY = "a-key-for-swagger-0123456789"
UPLOAD = """url => {
    const form = new FormData();
    form.append("file", new Blob(["date,close"]));
    return fetch(url, {method: "POST", mode: "no-cors", body: form}).then(() => null);
}"""


@pytest.fixture
def other_site(tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://localhost:{server.server_port}"
        server.shutdown()


def test_another_sites_page_can_neither_upload_nor_frame(browser, service, other_site):
    with browser.new_context() as context:
        page = context.new_page()
        page.goto(other_site)
        page.evaluate(UPLOAD, f"{service.url}/v1/import/series")
        assert log_line(service, code="cross_site")["path"] == "/v1/import/series"
        with page.expect_event("console", lambda message: "X-Frame-Options" in message.text):
            page.set_content(f'<iframe src="{service.url}/docs"></iframe>')


@pytest.mark.usefixtures("service")  # which has compiled the kernels
def test_authorize_in_swagger_ui(browser, tmp_path):
    with running_service(tmp_path, workers=0, api_keys=KEY) as keyed, browser.new_context() as context:
        page = context.new_page()
        page.goto(f"{keyed.url}/docs")
        operation = page.locator(".opblock", has=page.locator("[data-path='/v1/price']"))
        status = operation.locator(".live-responses-table tbody .response-col_status")
        operation.locator(".opblock-summary-control").click()
        operation.get_by_role("button", name="Try it out").click()
        operation.get_by_role("button", name="Execute").click()
        expect(status).to_contain_text("401")

        page.get_by_role("button", name="Authorize", exact=True).click()
        bearer = page.locator(".auth-container", has_text="Bearer")
        bearer.locator("input").fill(KEY)
        bearer.locator("button.authorize").click()
        bearer.get_by_role("button", name="Close").click()
        operation.get_by_role("button", name="Execute").click()
        expect(status).to_have_text("200")
