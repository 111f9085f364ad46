"""The queues on a real Redis, under a prefix that no worker reads, and how a host is shared out."""

import asyncio
import itertools
import os
from contextlib import aclosing, closing
from functools import partial

import pytest

from app.process_pool.pool import ProcessPool
from app.process_pool.process import PoolTask
from app.settings import Settings
from app.store.connection import Store
from app.store.crowding import Crowd
from app.store.job_records import JobRecords
from app.store.queues import HOST, Queues
from benchmarks.traffic import closed_loop, post
from tests.launching import ROOT, until
from tests.service import misbehaving
from tests.service.bodies import PRICE
from tests.service.faults import store_of


@pytest.fixture
def run(service, request):
    async def with_store(steps):
        url = (service.data_dir / "redis.url").read_text()
        store = Store(Settings(redis_prefix=request.node.name[:64]).with_redis(url))
        async with aclosing(store.redis):
            try:
                await steps(JobRecords(store), Queues(store))
            finally:
                await store.redis.delete(*await store.redis.keys(f"{store.prefix}*"))

    return lambda steps: asyncio.run(with_store(steps))


def test_a_job_is_queued_once_and_leaves_as_it_ends(run):
    async def steps(records, queues):
        first, cancelled, last = [await records.create("price", b"{}", {}, None, "quick") for _ in range(3)]
        await queues.add("quick", first, last)
        await records.cancel(cancelled)
        taken = [await queues.take("quick", 0.001) for _ in range(3)]
        assert [each and each.queued_id for each in taken] == [first, last, None]
        await queues.add("quick", first)
        assert await queues.take("quick", 0.001) is None
        await records.succeed(first, b"{}")
        assert await queues.take_lapsed("quick", 0) == taken[1]

    run(steps)


def test_a_lapsed_lease_is_found_behind_many_that_are_renewed(run):
    async def steps(records, queues):
        await queues.add("long", *map(str, range(25)))
        *alive, dead = [await queues.take("long", 0.001) for _ in range(25)]
        assert await queues.take_lapsed("long", 60) is None
        await asyncio.sleep(0.5)
        await queues.renew("long", alive)
        assert await queues.take_lapsed("long", 0.5) == dead

    run(steps)


def test_a_job_learns_who_shares_its_host(run):
    async def steps(records, queues):
        async def begin(lane):
            await records.create("price", b"{}", {}, None, lane)
            return (await records.begin((await queues.take(lane, 0.001)).queued_id, "token")).crowd

        assert [(await begin(lane)).threads(6) for lane in ("quick", "long", "quick", "long")] == [6, 6, 2, 3]
        assert (await begin("quick")).busy_apis == 0
        await queues.report_busy()
        crowd = await begin("quick")
        assert (crowd, crowd.pace(cores=8)) == (Crowd(jobs=6, workers=1, busy_apis=1), 6.25 / 6)

    run(steps)


@pytest.mark.parametrize(
    ("cores", "workers", "busy_apis", "share"),
    [(2, 2, 0, 1), (2, 2, 1, 1 / 8), (4, 4, 1, 2.25 / 4), (8, 4, 1, 1), (4, 4, 4, 1 / 16)],
)
def test_workers_rest_only_as_much_as_leaves_a_busy_api_its_core(cores, workers, busy_apis, share):
    crowd = Crowd(1, workers, busy_apis)
    assert 0.001 / (0.001 + crowd.rest_after(0.001, cores)) == pytest.approx(share)
    assert crowd.rest_after(3600, cores) <= 0.1


def test_an_api_says_when_prices_keep_it_busy(service):
    def busy():
        closed_loop(service.client.base_url.port, itertools.repeat(post("/v1/price", PRICE)), 500)
        return store.zrange("fairstrike:queue:busy", 0, -1)

    with store_of(service) as store:
        assert until(busy) == [f"{HOST}{service.popen.pid}"]


def test_a_paced_task_keeps_to_its_share_and_the_next_is_free(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)

    async def both():
        with closing(ProcessPool(Settings(), "worker", "app.process_pool.child:collect_seldom")) as pool:
            task = partial(PoolTask, f"{misbehaving.__name__}:spin", b"", most_seconds=60, most_bytes=2**30)
            return await pool.run(task(arguments=(5, 30), pace=0.2)), await pool.run(task(arguments=(1, 0.1)))

    paced, free = asyncio.run(both())
    (first_clock, first_used), (last_clock, last_used) = paced[0], paced[4]
    assert (last_used - first_used) / (last_clock - first_clock) < 0.3
    assert free == []
