"""The run folder's layout; docs/outputs.md describes it. A run is finished once it has summary.json."""

import contextlib
import importlib.metadata
import os
import platform
import posixpath
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from hiersim_dist.credentials import redacted
from hiersim_dist.errors import HiersimError, InputError, problem_list
from hiersim_dist.inputs.source import Source
from hiersim_dist.settings import ClusterSettings, Settings
from hiersim_dist.store.folder import Folder
from hiersim_dist.store.lock import locked

FORMAT_VERSION = 2
SETTINGS, SUMMARY, PROGRESS = "settings.json", "summary.json", "progress.json"
_REMEMBERED_BYTES = 1 << 28  # of models
# These change where or how a run is computed or checked, but not what it learns.
_FREE_ON_RESUME = {
    *ClusterSettings.model_fields,
    "out",
    "resume",
    "max_error",
    "twin",
    "case",
    "market",
    "book",
}


def versions() -> dict[str, str]:
    packages = ("hiersim", "numpy", "numba", "torch", "ray", "pyarrow")
    return {name: importlib.metadata.version(name) for name in packages} | {"python": platform.python_version()}


def flattened(settings: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """With dotted keys, as on the command line."""
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        flat |= flattened(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
    return flat


def plain(settings: Settings) -> dict[str, Any]:
    """As JSON, without credentials."""

    def clean(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: clean(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(clean, value))
        return redacted(value) if isinstance(value, str) else value

    return dict(clean(settings.model_dump(mode="json")))


def describe(command: str, settings: Settings, sources: dict[str, Source]) -> dict[str, Any]:
    """The content of settings.json."""
    inputs = {}
    for number, (role, source) in enumerate(sources.items()):
        suffix = posixpath.splitext(source.name.partition("?")[0])[1][:9]
        stem = role if role.isalpha() else f"table-{number}"
        inputs[role] = {"file": f"inputs/{stem}{suffix}", "name": source.name, "sha256": source.sha256}
    return {
        "format_version": FORMAT_VERSION,
        "command": command,
        "settings": plain(settings),
        "inputs": inputs,
    }


def todays_values(summary: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The summary's entries that are a value with its standard error."""
    return {
        name: entry for name, entry in summary.items() if isinstance(entry, dict) and set(entry) == {"value", "stderr"}
    }


def _model_name(step: int) -> str:
    return f"models/step-{step:05}.safetensors"


class RunFolder(Folder):
    """It remembers the checkpoints that it writes, so that the job's validation need not fetch them again."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        super().__init__(location)
        self._written_models: dict[int, bytes] = {}
        self._written_progress: int | None = None

    @contextlib.contextmanager
    def claimed(
        self, record: dict[str, Any], sources: dict[str, Source], *, resume: bool, case: dict[str, bytes]
    ) -> Iterator[None]:
        """Holds the folder for a new run, or for the rest of the one in it if that has the same `record`."""
        self.create()
        self._check(record, resume)  # before the lock as well, to leave no trace in a folder that is refused
        with locked(self):
            self._check(record, resume)
            is_new = not self.has(SETTINGS)
            try:
                if is_new:
                    self.write_json(SETTINGS, record)
                for role, item in self.record()["inputs"].items():
                    if not self.has(item["file"]):
                        self.write(item["file"], sources[redacted(role)].content)
                for name, content in case.items():
                    if not self.has(name):
                        self.write(name, content)
                yield
            except BaseException:
                if is_new:
                    self._clear_if_unused()
                raise

    def _clear_if_unused(self) -> None:
        """A job that fails before it has any result leaves the folder as it was, so the same `out` serves again."""
        with contextlib.suppress(OSError, HiersimError):
            self.before_write()
            if set(self.names()) <= {SETTINGS, "inputs", "case"}:
                for name in set(self.names()) - {SETTINGS}:
                    self.system.delete_dir(self.path_of(name))
                self.system.delete_file(self.path_of(SETTINGS))

    def _check(self, record: dict[str, Any], resume: bool) -> None:
        names = self.names()
        if names and SETTINGS not in names:
            raise InputError(f"out={self}: this folder holds other files; choose a new or empty one")
        if names and not resume:
            if SUMMARY in names:
                raise InputError(f"out={self}: holds a finished run, which is never overwritten; choose a new folder")
            hint = "continue it with resume=true, or " if "resume" in record["settings"] else ""
            raise InputError(f"out={self}: holds an unfinished run; {hint}choose a new folder")
        if names and (differences := self._differences(record)):
            raise problem_list([f"cannot resume {self}: {difference}" for difference in differences])

    def _differences(self, record: dict[str, Any]) -> list[str]:
        saved = self.record()
        if saved["command"] != record["command"]:
            return [f"it was written by `hiersim {saved['command']}`"]
        then, now = flattened(saved["settings"]), flattened(record["settings"])
        keys = [*then, *(key for key in now if key not in then and key.startswith("columns."))]
        changed = [key for key in keys if then.get(key) != now.get(key) and key.split(".")[0] not in _FREE_ON_RESUME]
        return [f"{key} was {then.get(key)} and is now {now.get(key)}" for key in changed] + [
            f"the {role.partition(':')[0]} file {item['name']} differs from the run's copy"
            for role, item in record["inputs"].items()
            if saved["inputs"].get(role, {}).get("sha256") != item["sha256"]
        ]

    def record(self) -> dict[str, Any]:
        if not self.has(SETTINGS):
            raise InputError(f"{self}: not a run folder: it has no {SETTINGS}")
        return self._versioned(SETTINGS)

    def format(self) -> int | None:
        """None if it holds no run."""
        return int(self.record()["format_version"]) if self.has(SETTINGS) else None

    def _versioned(self, name: str) -> dict[str, Any]:
        content = self.read_json(name)
        version = content.get("format_version") if isinstance(content, dict) else None
        if version not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"{self}: {name} has format version {version}; this hiersim reads up to {FORMAT_VERSION}, so upgrade it"
            )
        return dict(content)

    def source(self, role: str) -> Source:
        item = self.record()["inputs"][role]
        source = Source(f"{self}/{item['file']}", self.read(item["file"]))
        if source.sha256 != item["sha256"]:
            raise InputError(f"{source.name}: has changed since the run read it")
        return source

    def model_bytes(self, step: int) -> bytes:
        return self._written_models.get(step) or self.read(_model_name(step))

    def write_model(self, step: int, content: bytes) -> None:
        """The date counts only once `write_progress` names it."""
        self._written_models.pop(step, None)
        self.write(_model_name(step), content)
        if (len(self._written_models) + 1) * len(content) <= _REMEMBERED_BYTES:
            self._written_models[step] = content

    def write_progress(self, step: int) -> None:
        """Records that this date's model is whole, and every later date's."""
        self.write_json(PROGRESS, {"step": step})
        self._written_progress = step

    def earliest_step(self) -> int | None:
        """Returns the earliest date that counts, or None if none does."""
        if self._written_progress is not None:
            return self._written_progress
        return int(self.read_json(PROGRESS)["step"]) if self.has(PROGRESS) else None


class Run:
    """A finished run. Tables are read when asked for; docs/outputs.md gives their columns."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.folder = RunFolder(location)
        self.settings: dict[str, Any] = self.folder.record()["settings"]
        if not self.folder.has(SUMMARY):
            raise InputError(f"{self.folder}: this run is not finished; continue it with resume=true")
        self.summary: dict[str, Any] = self.folder._versioned(SUMMARY)

    def __repr__(self) -> str:
        return f"Run({str(self.folder)!r})"

    @property
    def location(self) -> str:
        return self.folder.location

    def exposure(self) -> pa.Table:
        return self.folder.read_table("exposure.parquet")

    def sensitivities(self) -> pa.Table:
        return self.folder.read_table("sensitivities.parquet")

    def quotes(self) -> pa.Table:
        return self.folder.read_table("quotes.parquet")

    def contributions(self) -> pa.Table:
        return self.folder.read_table("contributions.parquet")

    def profile(self) -> pa.Table:
        return self.folder.read_table("profile.parquet")

    def validation(self) -> pa.Table:
        return self.folder.read_table("validation.parquet")

    def validation_by_client(self) -> pa.Table:
        return self.folder.read_table("validation_by_client.parquet")
