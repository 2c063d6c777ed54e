"""The store's rules, on a real server."""

import json
from pathlib import Path

import numpy as np
import pytest
from rq import Queue
from rq.serializers import JSONSerializer

from benchmarks.processes import until
from tests.helpers import TERMS, assert_solves, small_problem
from ugrid_core import solve
from ugrid_jobs import Store
from ugrid_jobs.claims import Claim, Claims
from ugrid_protocol import Poisson, UGridError, parse_problem
from ugrid_protocol.codecs import Limits, frames


@pytest.fixture
def sides(store):
    api, worker = Store(store.url), Claims(store.url)
    api.submit("one", "me", small_problem(), TERMS)
    return api, worker


def test_a_job_is_claimed_once_and_ends_once(sides):
    api, worker = sides
    first, second = Claim("one"), Claim("one")
    assert (worker.take(first), worker.take(second), worker.take(first)) == (True, False, True)
    result = solve(first.problem())
    assert (worker.finish(first, result, None), worker.finish(second, result, None)) == (True, False)
    assert api.submit("one", "me", small_problem(), TERMS).verdict == "accepted"  # a repeat after a lost reply
    job, solution = api.job("one", "me", 2**20)
    assert (job.status, job.runs, solution) == ("succeeded", 1, result.solution.tobytes())
    assert api.totals()["succeeded"] == 1


def test_finishing_does_not_undo_a_cancel_or_a_delete(sides, store):
    api, worker = sides
    worker.take(claim := Claim("one"))
    api.cancel("one", "me")
    assert not worker.report(claim) and not worker.finish(claim, solve(claim.problem()), None)
    assert api.job("one", "me")[0].status == "cancelled"
    api.delete("one", "me")
    assert not worker.finish(claim, solve(claim.problem()), None)
    assert store.client.keys("ugrid:*") == [b"ugrid:totals"]


def test_a_ticket_lost_between_dequeue_and_claim_is_issued_again(sides, store):
    api, _ = sides
    store.client.lmove("rq:queue:ugrid", "rq:queue:ugrid:intermediate")
    until(lambda: api.sweep() or store.client.lrange("rq:queue:ugrid", 0, -1) == [b"one"], 30, "a new ticket")
    assert not store.client.exists("rq:queue:ugrid:intermediate")


def test_rq_itself_finds_and_reads_a_ticket(sides, store):
    """As `rq info` does, and a worker of an earlier release."""
    (queue,) = Queue.all(store.client, serializer=JSONSerializer)
    (ticket,) = queue.jobs
    assert (queue.name, ticket.id, ticket.origin, ticket.get_status()) == ("ugrid", "one", "ugrid", "queued")
    assert ticket.func_name == "ugrid.solve"


def test_a_problem_comes_back_from_the_store_as_it_went_in(store):
    """An array that serves two keys stays one all the way, or it would be stored and moved twice."""
    rng = np.random.default_rng(0)
    kinds, both = rng.integers(4, size=(7, 11)), rng.random((7, 11), np.float32)
    problem = Poisson(boundary_mask=kinds == 0, wall_mask=kinds == 1, rhs=both, boundary_values=both, wall_flux=kinds)
    body = b"".join(frames.encode(problem.scalars(), problem.arrays()))
    Store(store.url).submit("one", "me", parse_problem(frames.decode(body, Limits())), TERMS)
    assert Claims(store.url).take(claim := Claim("one"))
    back = claim.problem()
    assert back.scalars() == problem.scalars() and back.rhs is back.boundary_values
    for key, array in problem.arrays().items():
        np.testing.assert_array_equal(back.arrays()[key], array, strict=True)


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5])
def test_jobs_stored_in_every_format_open_whole(store, version):
    """Each file holds the commands that recreate a queued and an ended job. None must ever be rewritten."""
    for command in json.loads(Path(__file__).with_name(f"format_{version}.json").read_text()):
        store.client.execute_command(*(word.encode("latin-1") for word in command))
    api, worker = Store(store.url), Claims(store.url)
    assert worker.take(claim := Claim("queued"))
    ended, solution = api.job("ended", "me", 2**20)
    for _, name, result, begin, end in ended.stored().values():
        setattr(result, name, np.frombuffer(solution[begin:end]).reshape(result.shape_of(name)))
    if version == 4:  # all of the source leaves through x-
        assert ended.result.face_flux_x[:, 0].sum() == pytest.approx(-12)
        assert ended.result.probes == pytest.approx(solve(claim.problem()).probes)
    if version == 5:  # a closed block, which warms by the source's integral over its capacity
        assert ended.result.snapshots[:, 0, 0] == pytest.approx([0.5, 2]) and ended.result.times == [1, 2]
        assert ended.result.snapshots == pytest.approx(solve(claim.problem()).snapshots)
    else:
        assert_solves(claim.problem(), ended.result)
    assert [event.status for event in api.events("ended", 0)[0]] == ["queued", "running", None, "succeeded"]

    store.client.hset("ugrid:job:ended", "format", 99)
    with pytest.raises(UGridError, match="format 99"):
        api.job("ended", "me")
