"""Which model prices options on Chinese government bond futures best? The whole flow, over HTTP.

    fairstrike serve &
    python examples/compare_bond_futures.py [URL]

For each of the 2, 5 and 10-year contracts, it compares the eight models, keeps the best one's fit under a name, and
prices an American put with it. The quotes are of one day, so the ranking is in sample; append to `days` for more.
"""

import json
import sys
from pathlib import Path
from typing import Any

import httpx

QUOTES = Path(__file__).with_name("bond_futures_quotes.json")
WAIT = {"Prefer": "wait=300"}


def body_of(reply: httpx.Response) -> Any:
    if reply.is_error:
        sys.exit(f"{reply.request.url.path}: {reply.json()['detail']}")
    return reply.json()


def compare(client: httpx.Client, days: list[Any]) -> Any:
    """A study is a job. Its events end with the one that holds the report."""
    job = body_of(client.post("/v1/studies/model-comparison", json={"days": days, "objective": "price"}))
    with client.stream("GET", f"/v1/jobs/{job['id']}/events") as events:
        for line in events.iter_lines():
            if line.startswith("data: "):
                job = json.loads(line.removeprefix("data: "))
                print(f"\r{job['status']:<9} {job['progress']:4.0%}", end="", file=sys.stderr, flush=True)
    print(file=sys.stderr)
    if job["status"] != "succeeded":
        sys.exit(job["error"]["detail"] if job["error"] else f"The study is {job['status']}.")
    return job["result"]


def show(report: Any) -> None:
    print("  model  squared error  vol error  not determined by these quotes")
    for label in report["ranking"]:
        model = report["models"][label]
        loose = ", ".join(name for name, history in model["parameters"].items() if history["undetermined_days"])
        print(f"  {label:<6} {model['in_sample_sse']:13.6f} {model['in_sample_rmse_vol']:10.3%}  {loose}")
    print("  term up to  strike/forward  quotes  implied vol")
    for cell in report["implied_vol"]:
        term, (low, high) = cell["term"][1], cell["moneyness"]
        print(f"  {term or 'any':>10.3}  {low:>6} to {high or 'any':<4}  {cell['count']:6}  {cell['mean']:11.2%}")


def price_with_the_best(client: httpx.Client, contract: str, day: Any, report: Any) -> None:
    label, name = report["ranking"][0], f"cgb-{contract}"
    calibration = day | {"name": name, "model": report["models"][label]["latest_model"], "objective": "price"}
    kept = body_of(client.post("/v1/calibrations", json=calibration, headers=WAIT))
    strike = day["market"]["future"]
    request = {
        "instrument": {"type": "vanilla", "right": "put", "strike": strike, "expiry": 0.25, "exercise": "american"},
        "market": kept["market"],
        "model": {"type": "stored", "ref": name},
        "greeks": ["delta"],
    }
    put = body_of(client.post("/v1/price", json=request, headers=WAIT))
    print(f"  {label} is kept as {name}@{kept['version']}.")
    print(f"  Its 3-month American put at {strike} is {put['price']:.4f}, with delta {put['greeks']['delta']:.3f}.\n")


def main(url: str = "http://127.0.0.1:8000") -> None:
    with httpx.Client(base_url=url, timeout=330, trust_env=False) as client:
        for contract, day in json.loads(QUOTES.read_text(encoding="utf-8"))["contracts"].items():
            report = compare(client, [day])
            print(f"{contract}, future {day['market']['future']}, ranked by {report['ranked_by']}")
            show(report)
            price_with_the_best(client, contract, day, report)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:2])
    except httpx.ConnectError:
        sys.exit("No service answers there. Start one with `fairstrike serve`, or give its URL.")
