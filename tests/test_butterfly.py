"""The sum over CPU ranks, with a thread for each rank."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch.distributed as dist

from hiersim_dist.learning.butterfly import Butterfly


def member(store, rank, ranks, timeout=60):
    return Butterfly(store, rank=rank, ranks=ranks, address="127.0.0.1", timeout=timeout)


def linked(ranks, timeout=60):
    store = dist.HashStore()
    with ThreadPoolExecutor(ranks) as pool:
        return list(pool.map(lambda rank: member(store, rank, ranks, timeout), range(ranks)))


def summed(members, values):
    values = values.copy()
    with ThreadPoolExecutor(len(members)) as pool:
        list(pool.map(Butterfly.sum_in_place, members, values))
    return values


@pytest.mark.parametrize("ranks", [1, 2, 3, 4, 5, 7, 8, 11])
def test_every_rank_gets_the_same_bits_of_the_sum(ranks):
    members, random = linked(ranks), np.random.default_rng(ranks)
    for size, kind in [(3001, np.float32), (0, np.float32), (1, np.float64), (77, np.float64)]:
        values = random.normal(size=(ranks, size)).astype(kind)
        found = summed(members, values)
        assert (found == found[0]).all()
        np.testing.assert_allclose(found[0], values.sum(0, dtype=float), rtol=0, atol=50 * np.finfo(kind).eps)


def test_messages_beyond_the_sockets_buffers_do_not_wait_for_each_other():
    values = np.arange(3 << 21, dtype=float).reshape(3, -1)
    assert (summed(linked(3), values) == values.sum(0)).all()


@pytest.mark.parametrize("gone", range(3))
def test_a_rank_that_has_gone_fails_every_other(gone):
    def attempt(rank):
        with pytest.raises(dist.DistNetworkError, match="another rank has gone"):
            members[rank].sum_in_place(np.ones(5))
        del members[rank]  # as the end of its process would

    members = dict(enumerate(linked(3, timeout=0.5)))
    del members[gone]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(attempt, list(members)))
    assert not members


def test_a_silent_rank_is_given_up():
    first, _second = linked(2, timeout=0.5)
    with pytest.raises(dist.DistNetworkError, match=r"no answer in 0\.5 s"):
        first.sum_in_place(np.ones(5))


@pytest.mark.parametrize("greeting", [b"", b"x" * 16])
def test_a_caller_without_the_key_is_not_taken_for_a_rank(greeting):
    store = dist.HashStore()
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(member, store, 0, 2)
        with socket.create_connection(tuple(json.loads(store.get("butterfly/0/1"))[:2])) as stray:
            stray.sendall(greeting)
        second = member(store, 1, 2)
    assert summed([first.result(), second], np.array([[1.0], [2.0]])).tolist() == [[3.0], [3.0]]
