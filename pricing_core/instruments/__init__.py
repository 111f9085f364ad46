"""Contracts as immutable data, with no pricing in them."""

from typing import Annotated

from pydantic import Field

from pricing_core.instruments.vanilla import Vanilla

AnyInstrument = Vanilla
Instrument = Annotated[AnyInstrument, Field(discriminator="type")]

# One of each kind that an engine might treat differently. Capabilities are listed, and tested, from these.
EXAMPLES: dict[str, AnyInstrument] = {
    "vanilla/european": Vanilla(right="put", strike=100, expiry=0.5),
    "vanilla/american": Vanilla(right="put", strike=100, expiry=0.5, exercise="american"),
}
