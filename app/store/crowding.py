"""How much of its host a job may take, beside other jobs and the API."""

from typing import NamedTuple

# Of a core: for Redis and the clients' connections, and the least that the workers keep between them.
_SET_ASIDE = _ALWAYS_KEPT = 0.5
_MOST_REST_SECONDS = 0.1


class Crowd(NamedTuple):
    """Who is on a host as a job begins."""

    jobs: int  # with this one. A long job leaves quick ones out, since they will soon be gone
    workers: int
    busy_apis: int

    def threads(self, of_the_host: int) -> int:
        """More threads than cores would only take time from the API."""
        return max(of_the_host // max(self.jobs, 1), 1)

    def rest_after(self, seconds: float, cores: int) -> float:
        """Niceness makes a long job give way, but not a run of short ones, which keeps Redis and others waking."""
        if not self.busy_apis:
            return 0.0
        room = max(cores - self.busy_apis - _SET_ASIDE, _ALWAYS_KEPT)
        return min(seconds * max(self.workers / room - 1, 0.0), _MOST_REST_SECONDS)
