"""Sums small arrays over CPU ranks, on TCP connections of their own and in the calling thread.

Gloo hands each message between threads, which takes longer than the gradient step that it serves.
"""

import contextlib
import json
import os
import secrets
import select
import socket
import time
from collections.abc import Iterator

import numpy as np
import torch.distributed as dist

_KEY_BYTES, _GREETING_SECONDS = 16, 10.0
_SPIN_SECONDS = 0.002  # a partner is usually this close, and a core that sleeps is slow to wake


class Butterfly:
    """In round k, ranks that differ in bit k swap their sums. Both add the same pair, so all end with the same bits.

    A rank beyond the last power of two gives its values to a rank below it, and gets the total back.
    """

    def __init__(self, store: dist.Store, *, rank: int, ranks: int, address: str, timeout: float) -> None:
        power = 1 << (ranks.bit_length() - 1)
        rounds = [rank ^ (1 << bit) for bit in range(power.bit_length() - 1) if rank < power]
        folded = [rank ^ power] if rank ^ power < ranks else []
        with _as_network_error():
            links = _connect(store, rank, rounds + folded, address, timeout)
        self._rounds, self._folded = [links[other] for other in rounds], links.get(rank ^ power)
        self._timeout = timeout

    def sum_in_place(self, values: np.ndarray) -> None:
        theirs, nothing = np.empty_like(values), values[:0]
        with _as_network_error():
            if self._folded and not self._rounds:
                self._swap(self._folded, values, nothing)
                self._swap(self._folded, nothing, values)
                return
            if self._folded:
                self._swap(self._folded, nothing, theirs)
                values += theirs
            for link in self._rounds:
                self._swap(link, values, theirs)
                values += theirs
            if self._folded:
                self._swap(self._folded, values, nothing)

    def _swap(self, link: socket.socket, ours: np.ndarray, theirs: np.ndarray) -> None:
        """Both ways at once, or two full buffers would wait for each other."""
        unsent, unread = ours.view(np.uint8).data, theirs.view(np.uint8).data
        while True:
            with contextlib.suppress(BlockingIOError):
                if unsent:
                    unsent = unsent[link.send(unsent) :]
            with contextlib.suppress(BlockingIOError):
                if unread:
                    if not (count := link.recv_into(unread)):
                        raise ConnectionError("the connection was closed")
                    unread = unread[count:]
            if not (unsent or unread):
                return
            self._wait(link, (select.POLLOUT if unsent else 0) | (select.POLLIN if unread else 0))

    def _wait(self, link: socket.socket, events: int) -> None:
        poller, rest = select.poll(), time.monotonic() + _SPIN_SECONDS
        poller.register(link, events)
        while time.monotonic() < rest:
            if poller.poll(0):
                return
            os.sched_yield()
        if not poller.poll(1000 * self._timeout):
            raise TimeoutError(f"no answer in {self._timeout:g} s")


@contextlib.contextmanager
def _as_network_error() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise dist.DistNetworkError(f"another rank has gone (DistNetworkError: {error})") from None


def _connect(store: dist.Store, rank: int, others: list[int], address: str, timeout: float) -> dict[int, socket.socket]:
    """A rank calls those below it. It greets each with a key from the store, so a stray caller is turned away."""
    links, expected = {}, {secrets.token_bytes(_KEY_BYTES): other for other in others if other > rank}
    with socket.create_server((address, 0)) as listener:
        for key, other in expected.items():
            store.set(f"butterfly/{rank}/{other}", json.dumps([address, listener.getsockname()[1], key.hex()]))
        for other in (other for other in others if other < rank):
            host, port, greeting = json.loads(store.get(f"butterfly/{other}/{rank}"))
            links[other] = socket.create_connection((host, port), timeout)
            links[other].sendall(bytes.fromhex(greeting))
        listener.settimeout(timeout)
        while expected:
            link = listener.accept()[0]
            if (key := _greeting(link)) in expected:
                links[expected.pop(key)] = link
            else:
                link.close()
    for link in links.values():
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        link.setblocking(False)
    return links


def _greeting(link: socket.socket) -> bytes:
    link.settimeout(_GREETING_SECONDS)
    key = b""
    with contextlib.suppress(OSError):
        while len(key) < _KEY_BYTES and (more := link.recv(_KEY_BYTES - len(key))):
            key += more
    return key
