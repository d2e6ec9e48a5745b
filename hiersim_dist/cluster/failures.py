"""What an error from Ray means for the job: the cause in a few lines, and whether a retry can cure it."""

import os
import re

import ray
from ray import exceptions

from hiersim_dist.errors import HiersimError

_DEATHS = (
    exceptions.RayActorError,
    exceptions.WorkerCrashedError,
    exceptions.NodeDiedError,
    exceptions.LocalRayletDiedError,
    exceptions.ObjectLostError,
)
# How Gloo, NCCL and torch's store say that another rank has gone. They often know before Ray does.
_PEER_GONE = re.compile(r"(closed|reset) by (remote )?peer|broken pipe|remote process exited|ncclRemoteError", re.I)
_NO_MEMORY = re.compile(
    r"out of memory|low on memory|OutOfMemory|MemoryError|(cannot|can't|unable to) allocate|bad_alloc"
    r"|ALLOC_FAILED|OUT_OF_MEMORY",
    re.I,
)
_TRANSPORT = re.compile(r"gloo|nccl|Dist(Network|Store|Backend)Error", re.I)
_LONGEST_CAUSE = 700


class WorkerLostError(HiersimError):
    """A process or node has died, and another may do its work."""


def log_folder() -> str:
    context = ray.get_runtime_context()
    return os.path.join(context.get_temp_dir(), context.get_session_name(), "logs")


def explained(error: Exception, who: str) -> HiersimError:
    """`who` names the process, as in "worker 1"."""
    cause = error.cause if isinstance(error, exceptions.RayTaskError) else error
    if isinstance(cause, HiersimError):
        return cause
    text = " ".join(f"{type(cause).__name__}: {cause}".split())
    whole, logs = f"{text} {error}", f"Logs are in {log_folder()} on its node"
    text = text if len(text) <= _LONGEST_CAUSE else text[:_LONGEST_CAUSE] + "..."
    died = isinstance(cause, _DEATHS)
    # Ray's note on any sudden death lists the kernel's OOM killer among its guesses, which is no evidence.
    if "low on memory" in whole or (not died and _NO_MEMORY.search(text)):
        return HiersimError(f"{who} ran out of memory; add workers, or lower paths or draws.\n{text}\n{logs}.")
    if died and not getattr(cause, "actor_init_failed", False):
        return WorkerLostError(f"{who} was lost.\n{text}\n{logs}.")
    if _TRANSPORT.search(whole) and _PEER_GONE.search(text):
        return WorkerLostError(f"{who} lost its connection to another.\n{text}\n{logs}.")
    if _TRANSPORT.search(text):
        hint = "check GLOO_SOCKET_IFNAME, NCCL_SOCKET_IFNAME and the firewall, then run `hiersim doctor`"
        return HiersimError(f"{who} cannot exchange data with the others; {hint}.\n{text}\n{logs}.")
    return HiersimError(f"{who} failed: {error}\n{logs}.")
