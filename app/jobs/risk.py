"""The kinds of work that value a book."""

from app.jobs.operation import Operation

OPERATIONS: dict[str, Operation] = {}
