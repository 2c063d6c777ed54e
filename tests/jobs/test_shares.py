"""How owners share the workers, the queue and the store, on a real server."""

from dataclasses import replace

import numpy as np
import pytest

from tests.helpers import small_problem
from ugrid_core import solve
from ugrid_jobs import Store, Terms
from ugrid_jobs.base import SHORT_LANE
from ugrid_jobs.claims import Claim, Claims
from ugrid_protocol import Poisson
from ugrid_service.crowding import queue_full
from ugrid_service.settings import ServiceSettings

TERMS = Terms(max_queue=12, max_bytes=2**30, time_limit=60, ttl=600, queue_ttl=60)


@pytest.fixture
def sides(store):
    return Store(store.url), Claims(store.url)


def submit(api, names, terms=TERMS, problem=None):
    """A job's owner is the first letter of its name."""
    return [api.submit(name, name[0], problem or small_problem(size=9), terms) for name in names.split()]


def next_ticket(worker):
    """As RQ takes it."""
    return (worker.redis.lpop(f"rq:queue:{SHORT_LANE}") or b"").decode() or None


def run_next(worker):
    assert worker.take(claim := Claim(next_ticket(worker)))
    worker.finish(claim, solve(claim.problem()), None)
    return claim.job_id


def test_owners_are_served_in_turn_and_each_job_knows_its_place(sides, store):
    api, worker = sides
    submit(api, "a1 a2 a3 a4 b1 b2 c1")
    order = ["a1", "b1", "c1", "a2", "b2", "a3", "a4"]
    assert [api.job(name, name[0])[0].queue_position for name in order] == [1, 2, 3, 4, 5, 6, 7]
    assert [run_next(worker) for _ in order] == order and next_ticket(worker) is None
    assert not [key for kind in ("rq:job:", "ugrid:turns", "ugrid:waiting") for key in store.client.keys(f"{kind}*")]


def test_one_who_comes_during_anothers_job_is_next_and_none_starves(sides):
    api, worker = sides
    submit(api, "a1 a2 a3")
    worker.take(running := Claim(next_ticket(worker)))
    submit(api, "b1")
    worker.finish(running, solve(running.problem()), None)
    order = []
    for name in ("c1", "b2", "c2"):
        order.append(run_next(worker))
        submit(api, name)
    assert order == ["b1", "a2", "c1"]


def test_a_job_that_is_picked_to_pass_is_the_one_that_runs(sides):
    api, worker = sides
    submit(api, "a1 a2 b1")
    assert worker.take(claim := worker.pick_short(["a"])) and claim.job_id == "b1" and not worker.pick_short(["a"])
    assert [run_next(worker), run_next(worker), next_ticket(worker)] == ["a1", "a2", None]


def test_a_claim_whose_reply_was_lost_gets_the_same_job(sides):
    api, worker = sides
    submit(api, "a1 a2 b1")
    run_next(worker)
    first, again = (Claim("a2", "one run") for _ in range(2))
    assert worker.take(first) and worker.take(again) and first.job_id == again.job_id == "b1"
    assert api.totals()["running"] == 1


def test_a_full_queue_still_has_a_share_for_another(sides):
    api, worker = sides
    alone = submit(api, " ".join(f"a{n}" for n in range(13)))
    assert [each.verdict for each in alone] == ["accepted"] * 12 + ["queue_full"]
    other = submit(api, " ".join(f"b{n}" for n in range(7)))
    assert [each.verdict for each in other] == ["accepted"] * 6 + ["queue_full"]
    assert (other[-1].own, other[-1].total) == (6, 18)
    run_next(worker), run_next(worker)
    assert [each.verdict for each in submit(api, "a20 b20")] == ["queue_full", "accepted"]


def test_a_full_store_still_has_a_share_for_another_and_says_when_results_expire(sides, store):
    api, worker = sides
    large, terms = Poisson(shape=(300, 300)), replace(TERMS, max_bytes=3_500_000, max_queue=100)
    for name, ttl in (("a1", 100), ("a2", 200), ("a3", 300), ("a4", 400)):
        submit(api, name, replace(terms, ttl=ttl), large)
    assert submit(api, "a5", terms, large)[0].seconds == -1  # none has ended
    for _ in range(4):
        run_next(worker)
    assert submit(api, "a5", terms, large)[0].seconds == pytest.approx(100, abs=20)
    assert [each.verdict for each in submit(api, "b1 b2 b3", terms, large)] == ["accepted", "accepted", "store_full"]
    assert submit(api, "a5", terms, large)[0].seconds == pytest.approx(300, abs=20)
    assert api.job("a1", "a")[0].status == "succeeded"

    for name in ["a1", "a2", "a3", "a4", "b1", "b2"]:
        api.delete(name, name[0])
    assert store.client.keys("ugrid:*") == [b"ugrid:totals"]


def test_many_owners_never_hold_more_than_twice_the_limit(sides):
    api, _ = sides
    terms, problem = replace(TERMS, max_bytes=200_000, max_queue=1000), Poisson(rhs=np.ones((9, 9)))
    for owner in "abcdefghijklmnopqrst":
        submit(api, " ".join(f"{owner}{n}" for n in range(45)), terms, problem)
    assert 390_000 < api.totals()["bytes"] <= 400_000


def test_what_an_owner_leaves_of_its_share_goes_to_the_others(sides):
    """c and d have a job each, so a and b share the other ten places; and likewise in the store."""
    api, _ = sides
    submit(api, "c1 d1 " + " ".join(f"a{n}" for n in range(10)))
    other = submit(api, " ".join(f"b{n}" for n in range(6)))
    assert [each.verdict for each in other] == ["accepted"] * 5 + ["queue_full"] and other[-1].share == 5

    terms, large = replace(TERMS, max_bytes=4_000_000, max_queue=100), Poisson(shape=(300, 300))
    verdicts = [each.verdict for each in submit(api, "a21 a22 a23 a24 e1 e2 e3", terms, large)]
    assert verdicts == ["accepted"] * 6 + ["store_full"]


def test_a_refusal_at_twice_the_limit_says_so_and_asks_nothing_of_one_who_has_no_jobs(sides):
    api, _ = sides
    for owner in "abcd":
        submit(api, " ".join(f"{owner}{n}" for n in range(12)))
    (found,) = submit(api, "e1")
    words = queue_full(found, ServiceSettings(max_queue=12)).document.detail
    assert found.total == 24 and "twice" in words and "share" not in words and "Cancelling" not in words
