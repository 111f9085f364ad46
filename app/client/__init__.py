"""A small client of the service, which waits for jobs. The names exported here are public, and are kept stable."""

from app.client.client import Client
from app.client.errors import ServiceError, Unreachable
from app.client.replies import Comparison, Day, ImportedQuotes, ImportedSeries, Job, ParameterSet, Valuation

__all__ = [
    "Client",
    "Comparison",
    "Day",
    "ImportedQuotes",
    "ImportedSeries",
    "Job",
    "ParameterSet",
    "ServiceError",
    "Unreachable",
    "Valuation",
]
