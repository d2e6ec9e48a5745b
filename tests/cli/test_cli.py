"""The command line, as a user meets it."""

import contextlib
import os
import pty
import signal
import subprocess
import sys
import time

import psutil
import pyarrow.parquet as pq
import pytest
import yaml

from hiersim_dist.cli import main
from hiersim_dist.cli.commands import COMMANDS
from hiersim_dist.cluster import hardware, runtime
from tests.support import DATA, HIERSIM, ROOT, hiersim

QUICK = ["paths=200", "steps=4", "twin.states=16"]


def keys(files):
    return [f"{role}={path}" for role, path in files.items()]


def loaded_by(*arguments):
    code = "import sys; from hiersim_dist.cli import main; assert main(sys.argv[1:]) == 0; print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True, check=True
    )
    return set(done.stdout.splitlines()[-1].split())


def test_commands_load_only_what_they_need(tmp_path):
    assert not loaded_by("run", "--help") & {"numpy", "hydra", "torch", "ray"}
    assert not loaded_by("price") & {"torch", "numba", "ray", "matplotlib"}
    assert "ray" not in loaded_by("predict", f"run={DATA}/format-1", f"states={DATA}/format-1/predictions.parquet")


@pytest.mark.parametrize("command", COMMANDS)
def test_help_explains_every_key(command, capsys):
    assert main([]) == main([command, "--help"]) == 0
    text = capsys.readouterr().out
    assert all(f"  {name}" in text for name in [command, *COMMANDS[command].settings.model_fields])


def test_groups_files_and_overrides_compose(tmp_path, capsys):
    (tmp_path / "mine.yaml").write_text("seed: 7\ntraining: {width: 9}\n")
    overrides = [
        "preset=published",
        "case=hard",
        "draws=32",
        "out=007 (a,b)",
        "--config-dir",
        str(tmp_path),
        "-cn",
        "mine",
    ]
    assert main(["run", *overrides, "--cfg", "job"]) == 0
    shown = yaml.safe_load(capsys.readouterr().out)
    assert [shown[key] for key in ("learner", "case", "draws", "out", "seed")] == ["paper", "hard", 32, "007 (a,b)", 7]
    assert shown["training"]["width"] == 9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run pathz=5", "unknown setting pathz; did you mean paths?"),
        ("run training.epoch=5", "unknown setting training.epoch"),
        ("run paths=0", "paths=0"),
        ("run paths=1.5", "paths=1.5"),
        ("run horizon=nan", "horizon=nan"),
        ("run learner=deep", "'survival', 'paper' or 'linear'"),
        ("run metrics=[cva,mva]", "metrics=mva"),
        ("run paths=1,2", "need -m"),
        ("run paths", "key=value"),
        ("run paths=[", "cannot read"),
        ("run --paths 5", "key=value"),
        ("run case=other", "case/other"),
        ("run twin.steps=[101]", "from 0 to 100"),
        ("run book=absent.csv", "absent.csv: no such file"),
        ("run case=call metrics=[fva]", "bank.spread is missing"),
        ("run paths=4000000000", "workers"),
        ("run -m paths=0,-1", "paths=0"),
        ("predict states=x.csv", "run is required"),
        ("validate run=absent", "not a run folder"),
        ("study name=other", "name=other"),
        ("learn problem._target_=absent.Thing", "absent"),
        ("fly", "unknown command"),
        pytest.param("run device=cuda", "no GPU", marks=pytest.mark.skipif(hardware.gpus(), reason="there is one")),
    ],
)
def test_bad_settings_exit_with_status_two_before_ray_starts(arguments, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(runtime, "connected", None)
    assert main(arguments.split()) == 2
    assert message in capsys.readouterr().err
    assert not os.listdir(tmp_path)


def test_price_accepts_a_runs_settings(capsys):
    assert main(["price", "case=call", "steps=50", "learner=paper"]) == 0
    captured = capsys.readouterr()
    assert captured.out.startswith('"id","client","value"') and "does not use learner, steps" in captured.err


def test_a_run_prints_its_results_and_the_gate_sets_the_status(small, tmp_path):
    done = hiersim("run", *keys(small), *QUICK, "max_error=1e-6", cwd=tmp_path)
    assert done.returncode == 3 and "above max_error" in done.stderr and "Traceback" not in done.stderr
    (folder,) = (tmp_path / "runs").iterdir()
    assert all(text in done.stdout for text in ("CVA today", "Validated error", f"Run folder: runs/{folder.name}"))
    assert "training: 5/5" in done.stderr and "\x1b" not in done.stderr
    assert (folder / "report.html").exists()


@pytest.mark.slow
def test_a_sweep_goes_on_past_a_failed_job(small, tmp_path):
    done = hiersim(
        "run",
        "-m",
        *keys(small),
        *QUICK,
        "learner=paper",
        "training.rate=0.01,1e30",
        "draws=0,8",
        f"out={tmp_path}/sweep",
    )
    assert done.returncode == 1 and "3 of 4 jobs failed" in done.stderr
    (tmp_path / "sweep/sweep.parquet").unlink()
    assert main(["report", f"run={tmp_path}/sweep"]) == 0
    rows = pq.read_table(tmp_path / "sweep/sweep.parquet").to_pylist()
    assert [row["status"] for row in rows] == ["failed", "done", "failed", "failed"]
    assert (
        (rows[1]["paths"], rows[1]["draws"]) == (200, 8) and rows[1]["error"] > 0 and "not finite" in rows[3]["message"]
    )


def test_the_embedded_ray_stays_on_loopback_and_ends_with_ctrl_c(small, tmp_path):
    """On a terminal, and without the quiet settings of the environment that the tests run in."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("RAY_", "GLOO_"))} | {"TERM": "xterm"}
    ours, theirs = pty.openpty()
    command = [HIERSIM, "run", *keys(small), "steps=400", "paths=2000", "workers=2", f"out={tmp_path}/run"]
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job hands on SIG_IGN
    try:
        driver = psutil.Popen(command, env=environment, stderr=theirs, start_new_session=True)
    finally:
        signal.signal(signal.SIGINT, previous)
    os.close(theirs)
    screen, deadline = b"", time.monotonic() + 200
    try:
        while b"training" not in screen and time.monotonic() < deadline:
            screen += os.read(ours, 65536)
        family = driver.children(recursive=True)
        addresses = {c.laddr.ip for p in family for c in p.net_connections()} | {
            c.raddr.ip for p in family for c in p.net_connections() if c.raddr
        }
        commands = " ".join(word for p in family for word in p.cmdline())
    finally:
        os.killpg(driver.pid, signal.SIGINT)
    with contextlib.suppress(OSError):
        while chunk := os.read(ours, 65536):
            screen += chunk
    assert driver.wait(60) == 130 and b"Traceback" not in screen and "━".encode() in screen
    assert addresses and addresses <= {"127.0.0.1", "::ffff:127.0.0.1", "::1"}
    assert "raylet" in commands and "dashboard.py" not in commands  # the one process that asks cloud metadata
    assert not [p for p in psutil.wait_procs(family, timeout=5)[1] if p.status() != psutil.STATUS_ZOMBIE]


@pytest.mark.parametrize("command", ["price", pytest.param("run", marks=pytest.mark.slow)])
def test_the_wheel_works_with_no_files_of_the_users(tmp_path, command):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    install = [
        "pip",
        "install",
        "-q",
        "--no-deps",
        "--no-index",
        "--target",
        tmp_path / "site",
        *tmp_path.glob("*.whl"),
    ]
    subprocess.run([sys.executable, "-m", *install], check=True)
    wanted = {
        file.relative_to(ROOT) for file in (ROOT / "hiersim_dist").rglob("*.*") if "__pycache__" not in file.parts
    }
    assert [file for file in wanted if not (tmp_path / "site" / file).exists()] == []
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    subprocess.run([tmp_path / "site/bin/hiersim", command, *QUICK], cwd=tmp_path, env=environment, check=True)
