import re
import subprocess
import sys

from app.api.routes.desk import WEB


def test_the_page_and_all_that_it_names_are_served_here(client):
    page = client.get("/")
    policy = page.headers["content-security-policy"]
    assert "default-src 'none'; script-src 'self';" in policy
    assert "unsafe-inline" not in policy
    scripts = "".join(path.read_text(encoding="utf-8") for path in WEB.glob("*.js"))
    names = re.findall(r'"(?:desk|\.)/([\w.-]+)"', page.text + scripts)
    assert {"plotly.min.js", "sample.csv", "main.js", "api.js"} <= set(names)
    assert all(client.get(f"/desk/{name}").status_code == 200 for name in set(names))
    assert not re.search(r"://|innerHTML|insertAdjacentHTML", page.text + scripts)


def test_an_asset_is_zipped_and_then_not_sent_again(client):
    first = client.get("/desk/plotly.min.js")
    assert (first.headers["content-encoding"], first.headers["content-type"][:15]) == ("gzip", "text/javascript")
    assert client.get("/desk/plotly.min.js", headers={"Accept-Encoding": "identity"}).content == first.content
    assert client.get("/desk/plotly.min.js", headers={"If-None-Match": first.headers["etag"]}).status_code == 304


def test_nothing_else_is_served(client):
    for name in ("missing.js", "..%2Fsettings.py", "%2E%2E", "%00"):
        assert client.get(f"/desk/{name}").json()["code"] == "not_found"


def test_plotly_is_not_imported():
    code = "import sys; from app.api.routes import desk; desk._load('plotly.min.js'); sys.exit('plotly' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=WEB.parents[1], check=True)
