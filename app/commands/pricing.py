"""Pricing from flags, or from a request in a file."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from app.commands.reports import price_sheet
from app.commands.running import Exit, Session, flag, say, stop
from app.commands.values import given, read_json, time_of, with_parameters

_CONTRACT, _MARKET, _MODEL = "Contract", "Market", "Model"
_USUAL_GREEKS = ["delta", "gamma", "vega", "theta", "rho"]


def price(
    session: Session,
    request: Annotated[
        Path | None, typer.Argument(help="A /v1/price body as JSON, for any contract; - for standard input.")
    ] = None,
    right: Annotated[Literal["call", "put"] | None, flag("A call or a put.", _CONTRACT)] = None,
    strike: Annotated[list[float] | None, flag("Repeat it for several.", _CONTRACT)] = None,
    expiry: Annotated[str | None, flag("A date, years, or days as in 43d.", _CONTRACT, metavar="TIME")] = None,
    exercise: Annotated[Literal["european", "american"] | None, flag("Else European.", _CONTRACT)] = None,
    spot: Annotated[float | None, flag("The spot price.", _MARKET)] = None,
    future: Annotated[float | None, flag("The futures price.", _MARKET)] = None,
    rate: Annotated[float | None, flag("A decimal, compounded continuously.", _MARKET)] = None,
    dividend_yield: Annotated[float | None, flag("A decimal.", _MARKET)] = None,
    as_of: Annotated[str | None, flag("Now, if the expiry is a date.", _MARKET, metavar="DATE")] = None,
    stored: Annotated[
        str | None, flag("A parameter set, whose market is the default.", _MODEL, "--set", metavar="REF")
    ] = None,
    vol: Annotated[float | None, flag("A Black-Scholes volatility, as a decimal.", _MODEL)] = None,
    model: Annotated[str | None, flag("A type such as heston, with --param.", _MODEL)] = None,
    param: Annotated[list[str] | None, flag("Such as kappa=2.", _MODEL, metavar="NAME=VALUE")] = None,
    method: Annotated[str | None, flag("Such as pde or monte_carlo. Else the fastest that is accurate.")] = None,
    greeks: Annotated[str | None, flag("Such as delta,vega; or all.")] = None,
) -> None:
    """Price a call or a put, or any request in a file. Flags replace the file's fields."""
    body = read_json(request) if request else {}
    if not all(isinstance(body.get(name, {}), dict) for name in ("instrument", "market", "model")):
        stop(Exit.USAGE, "The request's instrument, market and model must be objects.")
    if (stored is not None) + (vol is not None) + (model is not None) > 1:
        stop(Exit.USAGE, "Give one of --set, --vol and --model.")
    market = body.get("market", {})
    if stored is not None:
        found = session.client.parameter_set(stored)
        body["model"] = found["model"] if param else {"type": "stored", "ref": found["id"]}
        if not market and (market := found.get("market") or {}):
            say(f"Flags aside, the market is that of the fit ({market.get('as_of', 'undated')}).")
    elif vol is not None or model is not None:
        body["model"] = given(type=model or "black_scholes", vol=vol)
    contract = body.get("instrument", {"type": "vanilla"}) | given(
        right=right, expiry=time_of(expiry), exercise=exercise
    )
    market = _moved(market, given(spot=spot, future=future, rate=rate, dividend_yield=dividend_yield, as_of=as_of))
    needed = {"--right": right, "--strike": strike, "--expiry": expiry} if "instrument" not in body else {}
    needed |= {
        "--spot or --future": market.get("spot", market.get("future")),
        "--vol, --set or --model": body.get("model"),
    }
    if missing := [name for name, value in needed.items() if value is None]:
        stop(Exit.USAGE, f"A price needs {'; '.join(missing)}.")
    wanted = None if greeks is None else _USUAL_GREEKS if greeks == "all" else greeks.replace(",", " ").split()
    body |= given(
        market=market, model=with_parameters(body["model"], param), method=method and {"type": method}, greeks=wanted
    )
    contracts = [contract | {"strike": each} for each in strike] if strike else [contract]
    with session.progress("Pricing") as watch:
        valuations = [session.client.post("/v1/price", body | {"instrument": each}, watch=watch) for each in contracts]
    session.warn(list({notice["message"]: notice for each in valuations for notice in each["warnings"]}.values()))
    session.show(valuations[0] if len(valuations) == 1 else valuations, price_sheet(valuations, contracts))


def _moved(market: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A spot given in place of a future, or the reverse, takes the other's own fields with it."""
    replaced = (
        ("future", "margin_ratio") if "spot" in changes else ("spot", "dividend_yield") if "future" in changes else ()
    )
    return {name: value for name, value in market.items() if name not in replaced} | changes
