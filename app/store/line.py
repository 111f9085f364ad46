"""Commands on a bare connection, which take half the time of redis-py's client and pool. A job makes four in a row."""

import time
from typing import Any

from hiredis import pack_command

from app.store.pools import Pool

# The pool must see a connection again soon, since that is when it drops one to a deposed primary.
_KEPT_SECONDS = 0.3


class Line:
    def __init__(self, pool: Pool) -> None:
        self._pool: Any = pool
        self._spare: tuple[Any, float] | None = None

    async def call(self, *command: Any) -> Any:
        """The reply as Redis gave it. A command that fails is not tried again."""
        connection: Any
        (connection, due), self._spare = self._spare or (None, 0.0), None
        if time.monotonic() >= due:
            if connection is not None:
                await self._pool.release(connection)
            connection, due = await self._pool.get_connection(), time.monotonic() + _KEPT_SECONDS
        try:
            await connection.send_packed_command(pack_command(command))
            reply = await connection.read_response()
        except BaseException:
            await self._pool.release(connection)
            raise
        if self._spare is None:
            self._spare = connection, due
        else:
            await self._pool.release(connection)
        return reply
