"""The embedded Ray: where it can start, whom it calls, and what it leaves behind."""

import os
import re
import subprocess
import sys
import threading

import psutil
import pytest

import hiersim_dist as hs
from hiersim_dist import scratch
from hiersim_dist.cluster import hardware, runtime
from tests.local_cluster import kill_tree, wait_until
from tests.support import DATA, HIERSIM, ROOT, hiersim

QUICK = ["paths=200", "steps=4", "twin.states=16"]


def test_only_one_private_part_of_ray_is_touched():
    sources = {file: file.read_text() for file in (ROOT / "hiersim_dist").rglob("*.py")}
    found = [line.strip() for text in sources.values() for line in re.findall(r"^.*(?:ray\._|unittest).*$", text, re.M)]
    assert found == ["from ray._private.node import Node"]


# Each Python process that Ray starts loads this. It notes any look-up or connection beyond loopback, and stops it.
WATCH = """
import os, sys

def watch(event, arguments):
    host = {"socket.getaddrinfo": lambda: arguments[0], "socket.connect": lambda: arguments[1][0]}.get(event)
    is_unix = event == "socket.connect" and isinstance(arguments[1], (str, bytes))
    if host and not is_unix and host() not in (None, "localhost", "127.0.0.1", "::1"):
        with open(os.environ["CALLS"], "a") as file:
            print(host(), file=file)
        raise OSError("not on loopback")

sys.addaudithook(watch)
open(os.environ["CALLS"] + ".watched", "a").write(" ".join(sys.orig_argv[:4]) + "\\n")
"""


def watched(tmp_path, **more):
    """An environment with a home of its own, and none of the quiet settings that the tests run under."""
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text(WATCH)
    (tmp_path / "calls").touch()
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("RAY_", "GLOO_"))}
    own = {"PYTHONPATH": f"{tmp_path}/site", "CALLS": f"{tmp_path}/calls", "HOME": str(tmp_path)}
    return environment | own | {"XDG_CACHE_HOME": str(scratch.cache_folder().parent)} | more


def test_the_watch_sees_a_call(tmp_path):
    code = "import sys; sys.audit('socket.getaddrinfo', 'elsewhere.invalid', 80, 0, 0, 0)"
    subprocess.run([sys.executable, "-c", code], env=watched(tmp_path), capture_output=True)
    assert (tmp_path / "calls").read_text() == "elsewhere.invalid\n"


def test_a_locked_down_machine_runs_and_nobody_is_called(tmp_path):
    """A home that cannot be written, even by root, and a scheduler's long TMPDIR. `learn` imports Ray earliest."""
    (tmp_path / "file").touch()
    (long := tmp_path / ("t" * 110)).mkdir()
    environment = watched(tmp_path, HOME=f"{tmp_path}/file/home", TMPDIR=str(long))
    problem = ["problem._target_=examples.outages.Outages", "paths=256", "twin.states=16"]
    done = hiersim("learn", *problem, f"out={tmp_path}/run", env=environment, cwd=ROOT)
    assert done.returncode == 0 and "warning" not in done.stderr.lower(), done.stderr
    assert "agent.py" in (tmp_path / "calls.watched").read_text() and (tmp_path / "calls").read_text() == ""
    assert "dashboard.py" not in (tmp_path / "calls.watched").read_text()  # the process that asks cloud metadata


def test_kernels_are_cached_in_a_private_folder_if_the_home_is_read_only(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", f"{tmp_path}/file/cache")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    folder = scratch.cache_folder.__wrapped__()
    assert folder == scratch.cache_folder.__wrapped__() and folder.stat().st_mode & 0o777 == 0o700
    folder.chmod(0o777)  # anyone could have put code there
    assert scratch.cache_folder.__wrapped__() != folder


class Connecting(hs.HiersimError):
    pass


@pytest.mark.parametrize("command", ["run", "exposure", "validate", "sweep", "allocation", "call", "relevance"])
def test_no_thread_starts_before_ray_forks_and_a_failed_start_leaves_out_usable(command, small, tmp_path, monkeypatch):
    def connected(settings):
        raise Connecting(f"threads: {started}")

    started, out = [], tmp_path / "out"
    monkeypatch.setattr(threading.Thread, "start", lambda thread: started.append(thread))
    monkeypatch.setattr(runtime, "connected", connected)
    monkeypatch.setattr("hiersim_dist.commands.validate.locked", lambda folder: open(os.devnull))  # noqa: SIM115
    calls = {
        "run": lambda: hs.run(**small, out=out),
        "exposure": lambda: hs.exposure(**small, out=out),
        "validate": lambda: hs.validate(run=DATA / "format-1"),
        "sweep": lambda: hs.sweep({"seed": [0, 1]}, **small, out=out),
    }
    for _ in range(2):
        with pytest.raises(Connecting, match=r"threads: \[\]"):
            calls.get(command, lambda: hs.study(name=command, **small, out=out))()
    with pytest.raises(RuntimeError, match="once Ray is connected"):
        runtime.meanwhile(list)


def test_auto_warns_of_a_gpu_that_has_no_driver(monkeypatch):
    monkeypatch.setattr(hardware, "has_nvidia_card", lambda: True)
    monkeypatch.setattr(hardware, "_driver", lambda: None)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(runtime.embedded, "started", lambda **_: open(os.devnull))  # noqa: SIM115
    with pytest.warns(hs.HiersimWarning, match="computes on the CPU.*no driver"), runtime.connected(hs.RunSettings()):
        pass
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert hardware.unreachable_gpu() is None


@pytest.mark.slow
def test_a_bad_interface_is_shown_with_the_logs_and_not_retried(small, tmp_path):
    files, environment = [f"{k}={v}" for k, v in small.items()], os.environ | {"GLOO_SOCKET_IFNAME": "absent0"}
    done = hiersim("run", *files, *QUICK, "workers=2", "device=cpu", f"out={tmp_path}/run", env=environment)
    assert done.returncode == 1 and "absent0" in done.stderr and "GLOO_SOCKET_IFNAME" in done.stderr
    assert "retr" not in done.stderr and "Traceback" not in done.stderr
    assert os.path.isdir(re.search(r"Logs are in (\S+)", done.stderr)[1])


@pytest.mark.slow
def test_a_killed_driver_leaves_no_process(small, tmp_path):
    files, log = [f"{role}={path}" for role, path in small.items()], tmp_path / "log"
    with open(log, "w") as file:
        command = [HIERSIM, "run", *files, "steps=400", "paths=2000", "device=cpu", f"out={tmp_path}/run"]
        driver = psutil.Popen(command, stdout=file, stderr=subprocess.STDOUT)
    try:
        wait_until(lambda: "training" in log.read_text() or driver.poll() is not None)
        family = driver.children(recursive=True)
        driver.kill()
        left = psutil.wait_procs(family, timeout=15)[1]
        assert family and not [p.cmdline() for p in left if p.status() != psutil.STATUS_ZOMBIE]
    finally:
        kill_tree(driver)


INTERRUPTED_SWEEP = """
import pathlib, signal, sys, threading, time
import hiersim_dist as hs

market, book, out = sys.argv[1:]
signal.signal(signal.SIGINT, signal.default_int_handler)

def interrupt():
    while not list(pathlib.Path(out).glob("*/progress.json")):
        time.sleep(0.05)
    sys.modules["ray"].init = lambda: print("started Ray again", flush=True)
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

threading.Thread(target=interrupt, daemon=True).start()
try:
    hs.sweep({"seed": [0, 1, 2]}, market=market, book=book, out=out, steps=400, paths=2000, device="cpu")
except KeyboardInterrupt:
    time.sleep(3)
    print("interrupted", flush=True)
"""


@pytest.mark.slow
def test_an_interrupted_sweeps_jobs_do_not_start_another_ray(small, tmp_path):
    """That one would have Ray's own settings, and call cloud metadata addresses."""
    command = [sys.executable, "-c", INTERRUPTED_SWEEP, small["market"], small["book"], tmp_path / "sweep"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert (done.returncode, done.stdout) == (0, "interrupted\n"), done.stderr
