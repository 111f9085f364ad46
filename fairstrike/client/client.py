"""The client."""

import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Self, cast
from urllib.parse import quote

import httpx
import orjson

from fairstrike.client.encoding import (
    book_of,
    day_of,
    encode,
    model_or_ref,
    pieces,
    reply_cells,
    series_as,
    table_as,
    with_model_or_ref,
)
from fairstrike.client.errors import ServiceError, Unreachable
from fairstrike.client.replies import (
    AuditEntry,
    BondBasis,
    BookRisk,
    Capabilities,
    ChainValuation,
    Comparison,
    Contract,
    CurveFit,
    Diagnostics,
    Explanation,
    GarchEstimate,
    Health,
    ImpliedVols,
    ImportedBook,
    ImportedQuotes,
    ImportedSeries,
    Job,
    Json,
    MainContract,
    ParameterSet,
    RateEstimate,
    Readiness,
    Refusal,
    SurfaceReading,
    Valuation,
    ValueAtRisk,
    VolatilityEstimate,
)
from pricing_core.arrow import MEDIA_TYPE as ARROW

File = str | os.PathLike[str] | bytes
Watcher = Callable[[Job], None]
_DEFAULT_URL = "http://127.0.0.1:8000"
_FIRST_PAUSE, _LONGEST_PAUSE = 0.02, 0.5
# How long a busy service, or one that restarts under a running job, is waited for.
_PATIENCE_SECONDS = 30.0
_PAGE = 500
_SENT_AT_ONCE = 2**18
# With the library's name for the table of their `options`.
_ARROW_PATHS = {"/v1/price/chain": "Chain", "/v1/implied-vol": "PricedChain", "/v1/risk/scenarios": None}
# With fewer, what Arrow saves would not repay importing it.
_CELLS_FOR_ARROW = 5_000


class Client:
    """A connection to a service. `url` and `api_key` default to FAIRSTRIKE_URL and FAIRSTRIKE_API_KEY.

    `timeout` is in seconds, for one request. Bodies may hold dates, numpy arrays, DataFrames and the library's objects.
    A call that makes a job waits for it, passing each look at it to `watch`, and cancels it on Ctrl-C.
    """

    def __init__(self, url: str | None = None, api_key: str | None = None, *, timeout: float = 120.0) -> None:
        url = url or os.environ.get("FAIRSTRIKE_URL") or _DEFAULT_URL
        key = (api_key or os.environ.get("FAIRSTRIKE_API_KEY") or "").strip()
        if not (key.isascii() and key.isprintable()):
            raise ValueError("The API key has characters that no key has. Check how it was copied.")
        try:
            address = httpx.URL(url if "://" in url else f"http://{url}")
        except httpx.InvalidURL:
            address = httpx.URL()
        if address.scheme not in ("http", "https") or not address.host or (address.port or 0) > 65535:
            raise ValueError(f"The service's address must be like {_DEFAULT_URL}.")
        self.url = str(address.copy_with(username=None, password=None)).rstrip("/")
        self._http = httpx.Client(
            base_url=address,
            headers={"Authorization": f"Bearer {key}"} if key else None,
            timeout=httpx.Timeout(timeout, connect=min(timeout, 10)),
            # A desk's proxy cannot reach this machine's loopback.
            trust_env=address.host not in ("127.0.0.1", "localhost", "::1"),
        )
        self._takes_arrow = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def import_quotes(self, file: File, **options: Any) -> ImportedQuotes:
        """`file` is a path, or a file's bytes."""
        return cast(ImportedQuotes, self._upload("quotes", file, options))

    def import_series(self, file: File, **options: Any) -> ImportedSeries:
        return cast(ImportedSeries, self._upload("series", file, options))

    def import_book(self, file: File, **options: Any) -> ImportedBook:
        return cast(ImportedBook, self._upload("book", file, options))

    def price(
        self, instrument: Any, market: Any, model: Any, *, watch: Watcher | None = None, **fields: Any
    ) -> Valuation:
        """`model` may be a parameter set's name, and `market` may be `{"ref": name}`.

        `fields` are the request's others, such as `greeks`.
        """
        body = {"instrument": instrument, "market": market, "model": model_or_ref(model), **fields}
        return cast(Valuation, self.post("/v1/price", body, watch=watch))

    def price_chain(
        self, options: Any, market: Any, model: Any, *, watch: Watcher | None = None, **fields: Any
    ) -> ChainValuation:
        """`options` are columns. `fields` are the request's others, such as `greeks` and `implied_vol`."""
        body = {"options": table_as(options, "Chain"), "market": market, "model": model_or_ref(model), **fields}
        return cast(ChainValuation, self.post("/v1/price/chain", body, watch=watch))

    def price_batch(
        self, requests: Sequence[Mapping[str, Any]], *, watch: Watcher | None = None
    ) -> list[Valuation | Refusal]:
        """Unrelated contracts, each with its own `instrument`, `market` and `model`."""
        body = {"requests": [with_model_or_ref(request) for request in requests]}
        return cast(list[Valuation | Refusal], self.post("/v1/price/batch", body, watch=watch)["results"])

    def implied_vol(self, options: Any, market: Any, *, watch: Watcher | None = None, **fields: Any) -> ImpliedVols:
        body = {"options": table_as(options, "PricedChain"), "market": market, **fields}
        return cast(ImpliedVols, self.post("/v1/implied-vol", body, watch=watch))

    def read_surface(self, market: Any, model: Any, *, watch: Watcher | None = None, **fields: Any) -> SurfaceReading:
        """`fields` are `expiries`, and one of `strikes`, `moneyness` and `deltas`."""
        body = {"market": market, "model": model_or_ref(model), **fields}
        return cast(SurfaceReading, self.post("/v1/surface", body, watch=watch))

    def value_book(
        self, positions: Sequence[Any], market: Any = None, model: Any = None, shifts: Any = None, *,
        watch: Watcher | None = None, **fields: Any,
    ) -> BookRisk:  # fmt: skip
        """`fields` are the request's others, such as `greeks`, `by_position`, `underlyings` and `scenarios`."""
        body = book_of({"positions": positions, "market": market, "model": model, "shifts": shifts or {}, **fields})
        return cast(BookRisk, self.post("/v1/risk/scenarios", body, watch=watch))

    def value_at_risk(
        self, positions: Sequence[Any], market: Any = None, model: Any = None, history: Any = None, *,
        watch: Watcher | None = None, **fields: Any,
    ) -> ValueAtRisk:  # fmt: skip
        """`history` has `prices`. `fields` are the request's others, such as `confidence` and `underlyings`."""
        body = book_of({"positions": positions, "market": market, "model": model, "history": history, **fields})
        return cast(ValueAtRisk, self.post("/v1/risk/var", body, watch=watch))

    def explain_pnl(
        self, positions: Sequence[Any], before: Any, after: Any, *, watch: Watcher | None = None
    ) -> Explanation:
        """`before` and `after` each have a `market` and a `model`, or `underlyings`."""
        body = book_of({"positions": positions, "before": book_of(before), "after": book_of(after)})
        return cast(Explanation, self.post("/v1/risk/explain", body, watch=watch))

    def contract(self, symbol: str, as_of: date | str | None = None) -> Contract:
        """A listed future's or option's dates and terms. A year of one digit needs `as_of`."""
        params = {} if as_of is None else {"as_of": str(as_of)[:10]}
        return cast(Contract, self._send("GET", f"/v1/contracts/{_segment(symbol)}", params=params))

    def bond_basis(self, contract: str, bonds: Any, *, watch: Watcher | None = None, **fields: Any) -> BondBasis:
        """`bonds` are columns. `fields` are `future`, `settlement`, `repo` and `delivery`."""
        if hasattr(bonds, "columns"):
            bonds = {
                name: bonds[name] for name in ("coupon", "maturity", "frequency", "issue", "price") if name in bonds
            }
        body = {"contract": contract, "bonds": bonds, **fields}
        return cast(BondBasis, self.post("/v1/bond-futures/basis", body, watch=watch))

    def estimate_volatility(self, prices: Any, *, watch: Watcher | None = None, **fields: Any) -> VolatilityEstimate:
        """As with each estimate, `fields` are the request's others, such as `periods_per_year`, `dates` and `name`."""
        return cast(VolatilityEstimate, self._estimate("volatility", series_as(prices, "prices") | fields, watch))

    def diagnose_prices(self, prices: Any, *, watch: Watcher | None = None, **fields: Any) -> Diagnostics:
        return cast(Diagnostics, self._estimate("diagnostics", series_as(prices, "prices") | fields, watch))

    def estimate_garch(self, prices: Any = None, *, watch: Watcher | None = None, **fields: Any) -> GarchEstimate:
        return cast(GarchEstimate, self._estimate("garch", series_as(prices, "prices") | fields, watch))

    def estimate_short_rate(
        self, type: str, rates: Any, *, watch: Watcher | None = None, **fields: Any
    ) -> RateEstimate:
        return cast(
            RateEstimate, self._estimate("short-rate", {"type": type, **series_as(rates, "rates"), **fields}, watch)
        )

    def fit_short_rate(self, type: str, curve: Any, *, watch: Watcher | None = None, **fields: Any) -> CurveFit:
        return cast(CurveFit, self._estimate("short-rate", {"type": type, "curve": curve, **fields}, watch))

    def splice_main_contract(self, table: Any = None, *, watch: Watcher | None = None, **columns: Any) -> MainContract:
        """Give `date`, `contract`, `price` and `volume`, or a table that has them."""
        found = {} if table is None else {name: table[name] for name in ("date", "contract", "price", "volume")}
        return cast(MainContract, self._estimate("main-contract", found | columns, watch))

    def calibrate(self, day: Any, model: Any, *, watch: Watcher | None = None, **fields: Any) -> ParameterSet:
        """`day` has `market` and `quotes`. `fields` are the request's others, such as `name` and `filter`."""
        body = {**day_of(day), "model": model_or_ref(model), **fields}
        return cast(ParameterSet, self.post("/v1/calibrations", body, watch=watch))

    def compare(self, days: Sequence[Any], *, watch: Watcher | None = None, **fields: Any) -> Comparison:
        """`fields` are the request's others, such as `models` and `filter`."""
        body = {"days": list(map(day_of, days)), **fields}
        return cast(Comparison, self.post("/v1/studies/model-comparison", body, watch=watch))

    def post(self, path: str, body: Mapping[str, Any], *, watch: Watcher | None = None) -> Json:
        """The result of any route that computes. Long columns travel as Arrow, where they can."""
        as_arrow = path in _ARROW_PATHS and reply_cells(body) >= _CELLS_FOR_ARROW and find_spec("pyarrow")
        response = self._post_arrow(path, body, {}) if as_arrow else self._request("POST", path, **_as_json(body))
        return self._result(response, watch)

    def arrow(self, path: str, body: Mapping[str, Any], *, table: str | None = None) -> Any:
        """A chain, implied volatilities or a book's scenarios as a `pyarrow.Table`, with no lists made on the way.

        The rest of the reply is JSON in its `schema.metadata[b"fairstrike"]`. A book's `table` may be `positions`.
        """
        from fairstrike.client.arrow import table_of

        if path not in _ARROW_PATHS or table not in ((None,) if _ARROW_PATHS[path] else (None, "grid", "positions")):
            raise ValueError(f"Arrow is for {', '.join(_ARROW_PATHS)}, the last with the table grid or positions.")
        body = book_of(body)
        if (kind := _ARROW_PATHS[path]) and "options" in body:
            body = {**body, "options": table_as(body["options"], kind)}
        response = self._post_arrow(path, body, _given(table=table))
        return table_of(response.content if _is_arrow(response) else self._result(response, None), table)

    def csv(self, path: str, body: Mapping[str, Any] | None = None, *, table: str | None = None) -> str:
        """A route's main table, or the one named, as CSV. With a body it is a POST, whose job is waited for."""
        accept, address = {"Accept": "text/csv"}, str(httpx.URL(path).copy_merge_params(_given(table=table)))
        method, parts = ("GET", {"headers": accept}) if body is None else ("POST", _as_json(body, accept))
        response = self._request(method, address, **parts)
        if response.headers.get("content-type", "").startswith("text/csv"):
            return response.content.decode("utf-8-sig")
        if "attempts" not in (job := self._reply(response)):
            raise ValueError(f"{path} has no table.")
        # A job that this call made is cancelled on Ctrl-C, but not one that it only reads.
        if response.status_code == 202:
            self._result(response, None)
        else:
            self.wait(job["id"])
        return self.csv(f"/v1/jobs/{job['id']}", table=table)

    def submit(self, path: str, body: Mapping[str, Any]) -> Job:
        """As `post`, but as a job that is not waited for."""
        return cast(Job, self._send("POST", path, body, headers={"Prefer": "respond-async"}))

    def wait(self, job_id: str, *, watch: Watcher | None = None, timeout: float | None = None) -> Json:
        """A job's result. After `timeout` seconds this raises TimeoutError, and the job goes on."""
        started, heard, pause = time.monotonic(), None, _FIRST_PAUSE
        while timeout is None or heard is None or time.monotonic() - started < timeout:
            try:
                job = self.job(job_id)
            except (Unreachable, ServiceError) as error:
                away = isinstance(error, Unreachable) or error.status == 503
                if not away or heard is None or time.monotonic() - heard > _PATIENCE_SECONDS:
                    raise
            else:
                heard = time.monotonic()
                if watch is not None:
                    watch(job)
                if job["result"] is not None:
                    return job["result"]
                if job["status"] in ("failed", "cancelled"):
                    cancelled = {"status": 409, "code": "job_cancelled", "detail": f"Job {job_id} was cancelled."}
                    raise ServiceError(job["error"] or cancelled)
            time.sleep(pause := min(1.25 * pause, _LONGEST_PAUSE))
        raise TimeoutError(f"Job {job_id} has not ended after {timeout:g} seconds. It is still there to wait for.")

    def job(self, job_id: str) -> Job:
        return cast(Job, self._send("GET", f"/v1/jobs/{_segment(job_id)}"))

    def job_request(self, job_id: str) -> Json:
        """The body that made a job, as it was accepted."""
        return self._send("GET", f"/v1/jobs/{_segment(job_id)}/request")

    def job_events(self, job_id: str) -> Iterator[Job]:
        """The job now, and at each change of status or progress. It ends with the job, or if the service stops."""
        try:
            with self._http.stream("GET", f"/v1/jobs/{_segment(job_id)}/events") as response:
                if not response.is_success:
                    response.read()
                    self._reply(response)
                # Not `iter_lines`, which also breaks at the separators that a user's text may hold.
                pending = b""
                for chunk in response.iter_bytes():
                    *lines, pending = (pending + chunk).split(b"\n")
                    yield from (orjson.loads(line[5:]) for line in lines if line.startswith(b"data:"))
        except httpx.RequestError as error:
            raise self._unreachable(error) from error

    def jobs(self, limit: int = 100) -> list[Job]:
        """Newest first, without their results."""
        return self._listing("/v1/jobs", "jobs", limit, {})

    def cancel(self, job_id: str) -> Job:
        return cast(Job, self._send("DELETE", f"/v1/jobs/{_segment(job_id)}"))

    def parameter_set(self, ref: str) -> ParameterSet:
        """`ref` is an id, a name, name@version, or name@2026-03-11 for the latest dated on or before that day."""
        return cast(ParameterSet, self._send("GET", f"/v1/parameter-sets/{_segment(ref)}"))

    def parameter_sets(
        self, name: str | None = None, limit: int = 100, *, search: str | None = None
    ) -> list[ParameterSet]:
        """Newest first, without their markets and fits. `search` is part of a name, or a ref."""
        return self._listing("/v1/parameter-sets", "parameter_sets", limit, _given(name=name, search=search))

    def mark(self, name: str, model: Any, market: Any = None, *, note: str | None = None) -> ParameterSet:
        """Store a desk's own parameters as the name's newest version. The market's `as_of` dates them."""
        body = _given(model=model_or_ref(model), market=market, note=note)
        return cast(ParameterSet, self._send("PUT", f"/v1/parameter-sets/{_segment(name)}", body))

    def audit(self, name: str | None = None, limit: int = 100) -> list[AuditEntry]:
        """Who stored, imported or deleted which set, newest first."""
        return self._listing("/v1/audit", "entries", limit, _given(name=name))

    def delete_parameter_set(self, ref: str) -> None:
        """A bare name deletes every version."""
        self._send("DELETE", f"/v1/parameter-sets/{_segment(ref)}")

    def export_parameter_sets(self, *refs: str) -> Json:
        """A document for `import_parameter_sets`: by default, of every version of every name."""
        return self._send("GET", "/v1/export/parameter-sets", params={"ref": list(refs)})

    def import_parameter_sets(self, document: Mapping[str, Any], *, append: bool = False) -> list[Json]:
        """What became of each set. With `append`, versions that clash are stored after the name's latest."""
        params = {"on_conflict": "append" if append else "refuse"}
        replies = [self._send("POST", "/v1/import/parameter-sets", each, params=params) for each in pieces(document)]
        return [outcome for reply in replies for outcome in reply["parameter_sets"]]

    def capabilities(self) -> Capabilities:
        """Which instruments, models and methods go together, and the service's limits."""
        return cast(Capabilities, self._send("GET", "/v1/capabilities"))

    def health(self) -> Health:
        return cast(Health, self._send("GET", "/healthz"))

    def readiness(self) -> Readiness:
        """Raises `ServiceError` until the service is ready."""
        return cast(Readiness, self._send("GET", "/readyz"))

    def metrics(self) -> str:
        """In Prometheus's text format."""
        if not (response := self._request("GET", "/metrics")).is_success:
            self._reply(response)
        return response.text

    def _estimate(self, kind: str, body: Json, watch: Watcher | None) -> Json:
        return self.post(f"/v1/estimates/{kind}", with_model_or_ref(body), watch=watch)

    def _upload(self, kind: str, file: File, options: Mapping[str, Any]) -> Json:
        content = file if isinstance(file, bytes) else Path(file).read_bytes()
        form = {"file": ("file", content), "options": (None, encode(options), "application/json")}
        return self._send("POST", f"/v1/import/{kind}", files=form)

    def _listing(self, path: str, key: str, limit: int, params: Json) -> list[Any]:
        found: list[Any] = []
        while len(found) < limit:
            page = self._send(
                "GET", path, params=params | {"offset": len(found), "limit": min(limit - len(found), _PAGE)}
            )
            found += page[key]
            if not page[key] or len(found) >= page["total"]:
                break
        return found

    def _post_arrow(self, path: str, body: Mapping[str, Any], params: Json) -> httpx.Response:
        """It asks for Arrow, and sends it unless the service, or the columns, will only have JSON."""
        from fairstrike.client.arrow import write_request

        accept = {"Accept": f"{ARROW}, application/json;q=0.9"}
        if self._takes_arrow and (stream := write_request(body)) is not None:
            response = self._request("POST", path, params=params, **_content(stream, {"Content-Type": ARROW} | accept))
            self._takes_arrow = response.status_code != 415
            # Short numbers take less room as text.
            if response.status_code not in (413, 415):
                return response
        return self._request("POST", path, params=params, **_as_json(body, accept))

    def _result(self, response: httpx.Response, watch: Watcher | None) -> Json:
        reply = self._reply(response)
        if response.status_code != 202:
            return reply
        try:
            return self.wait(reply["id"], watch=watch)
        except KeyboardInterrupt:
            with suppress(ServiceError, Unreachable):
                self.cancel(reply["id"])
            raise

    def _send(self, method: str, path: str, body: object = None, **parts: Any) -> Json:
        if body is not None:
            parts |= _as_json(body, parts.get("headers"))
        return self._reply(self._request(method, path, **parts))

    def _unreachable(self, error: httpx.RequestError) -> Unreachable:
        return Unreachable(f"No answer from {self.url}: {error or type(error).__name__}.")

    def _request(self, method: str, path: str, **parts: Any) -> httpx.Response:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        try:
            # A 429 means that nothing was done, so sending again is safe.
            while (
                response := self._http.request(method, path, **parts)
            ).status_code == 429 and time.monotonic() < deadline:
                time.sleep(1)
        except httpx.RequestError as error:
            raise self._unreachable(error) from error
        return response

    def _reply(self, response: httpx.Response) -> Json:
        if _is_arrow(response):
            from fairstrike.client.arrow import parsed

            return parsed(response.content, is_request=response.request.method == "GET")
        try:
            reply = {} if response.status_code == 204 else orjson.loads(response.content)
        except ValueError:
            reply = None
        if isinstance(reply, dict) and response.is_success:
            return reply
        if isinstance(reply, dict) and {"status", "code", "detail"} <= reply.keys():
            raise ServiceError(reply)
        raise Unreachable(
            f"{self.url} answered {response.status_code} {response.reason_phrase}, but not as Fairstrike."
        )


def _is_arrow(response: httpx.Response) -> bool:
    return bool(response.is_success and response.headers.get("content-type") == ARROW)


def _as_json(body: object, headers: Mapping[str, str] | None = None) -> Json:
    return _content([encode(body)], {**(headers or {}), "Content-Type": "application/json"})


def _content(parts: Sequence[bytes | memoryview], headers: dict[str, str]) -> Json:
    """A long body goes in pieces, since httpx copies what is left of one at each write."""
    if (size := sum(map(len, parts))) <= _SENT_AT_ONCE:
        return {"content": b"".join(parts), "headers": headers}
    views = (memoryview(part) for part in parts)
    content = [view[at : at + _SENT_AT_ONCE] for view in views for at in range(0, len(view), _SENT_AT_ONCE)]
    return {"content": content, "headers": headers | {"Content-Length": str(size)}}


def _given(**fields: Any) -> Json:
    return {name: value for name, value in fields.items() if value is not None}


def _segment(text: str) -> str:
    """A name as one part of a path. Unescaped, `..` would climb out of it, and nothing would name the whole list."""
    return quote(text, safe="@", errors="replace").replace(".", "%2E") or "%20"
