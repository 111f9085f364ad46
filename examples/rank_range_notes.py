"""Which of four range notes on the CSI 300 is worth most? From 63 index levels to a ranking, over HTTP.

    fairstrike serve &
    python examples/rank_range_notes.py [URL]

The levels are real. The notes are not: the paper that lists the levels gives no barriers, so the barriers here are
illustrative, and so are the coupons and the rate.
"""

import json
import sys
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import httpx

HISTORY = Path(__file__).with_name("csi300_levels.json")
RATE, NOTIONAL, COUPON_OUTSIDE = 0.025, 100_000, 0.01
TERMS = (62, 90)  # days
# How far each range reaches either side of today's level, and what it pays inside.
RANGES = {"narrow": (0.03, 0.06), "wide": (0.08, 0.035)}


def post(client: httpx.Client, path: str, body: Any) -> Any:
    reply = client.post(path, json=body, headers={"Prefer": "wait=60"})
    if reply.status_code != 200:
        sys.exit(f"{path}: {reply.json().get('detail', 'no answer within a minute')}")
    return reply.json()


def note(level: float, expiry: date, reach: float, coupon: float) -> dict[str, Any]:
    barriers = {"lower": round(level * (1 - reach)), "upper": round(level * (1 + reach))}
    coupons = {"coupon_inside": coupon, "coupon_outside": COUPON_OUTSIDE}
    return {"type": "range_note", "expiry": str(expiry), "notional": NOTIONAL, **barriers, **coupons}


def main(url: str = "http://127.0.0.1:8000") -> None:
    source = json.loads(HISTORY.read_text(encoding="utf-8"))
    history = {"dates": source["dates"], "prices": source["prices"]}
    today, level = date.fromisoformat(history["dates"][-1]), history["prices"][-1]
    notes = {
        f"{days} days, {width}": note(level, today + timedelta(days), *terms)
        for days in TERMS
        for width, terms in RANGES.items()
    }
    with httpx.Client(base_url=url, timeout=90, trust_env=False) as client:
        diagnostics = post(client, "/v1/estimates/diagnostics", history)
        # Each term takes its variance from the stretch of history that is as long as itself.
        lookbacks = [str(today - timedelta(days)) for days in TERMS]
        estimate = post(client, "/v1/estimates/volatility", history | {"lookbacks": lookbacks})
        terms = {"market": {"spot": level, "rate": RATE, "as_of": str(today)}, "model": estimate["model"]}
        batch = {"requests": [terms | {"instrument": instrument} for instrument in notes.values()]}
        priced = dict(zip(notes, post(client, "/v1/price/batch", batch)["results"], strict=True))

    print(f"CSI 300 at {level} on {today}, from {len(history['prices'])} levels.\n{diagnostics['verdict']}")
    print("Take the ranking, which is under a lognormal model, with that in mind.\n")
    for stretch in estimate["lookbacks"]:
        variance = f"{stretch['integrated_variance']:.6f} +/- {stretch['standard_error']:.6f}"
        print(f"Since {stretch['start']}: integrated variance {variance}, volatility {stretch['realised_vol']:.2%}")
    print(f"\nThe barriers and coupons are illustrative. Each note costs {NOTIONAL:,}, and cash earns {RATE:.1%}.")
    print("rank  note             range         coupon  chance inside  expected yield       value")
    for rank, name in enumerate(sorted(notes, key=lambda name: -priced[name]["price"]), 1):
        terms, details = notes[name], priced[name]["details"]
        print(
            f"{rank:>4}  {name:<15}  {terms['lower']} to {terms['upper']}  {terms['coupon_inside']:6.1%}  "
            f"{details['probability_inside']:13.1%}  {details['expected_annual_yield']:14.2%}  "
            f"{priced[name]['price']:10,.2f}"
        )


if __name__ == "__main__":
    try:
        main(*sys.argv[1:2])
    except httpx.ConnectError:
        sys.exit("No service answers there. Start one with `fairstrike serve`, or give its URL.")
