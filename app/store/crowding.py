"""How much of its host a job may take, beside other jobs and the API."""

from typing import NamedTuple

# Of a core: for Redis and the clients' connections, and the least that the workers keep between them.
_SET_ASIDE, _ALWAYS_KEPT = 0.75, 0.25
_MOST_REST_SECONDS = 0.1


class Crowd(NamedTuple):
    """Who is on a host as a job begins or reports."""

    jobs: int  # with this one. A long job leaves quick ones out, since they will soon be gone
    workers: int
    busy_apis: int

    def threads(self, of_the_host: int) -> int:
        """More threads than cores would only take time from the API."""
        return max(of_the_host // max(self.jobs, 1), 1)

    def pace(self, cores: int) -> float | None:
        """How many cores' time a job may use, or None for all that it can get.

        Niceness alone is not enough: with no core ever idle, the API keeps being woken on one that is taken.
        """
        return self._room(cores) / max(self.jobs, 1) if self.busy_apis else None

    def rest_after(self, seconds: float, cores: int) -> float:
        """For a job that was too short to be paced. A run of those also keeps Redis and its worker busy."""
        rest = seconds * max(self.workers / self._room(cores) - 1, 0.0) if self.busy_apis else 0.0
        return min(rest, _MOST_REST_SECONDS)

    def _room(self, cores: int) -> float:
        return max(cores - self.busy_apis - _SET_ASIDE, _ALWAYS_KEPT)
