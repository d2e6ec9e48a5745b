"""A folder on any pyarrow file system, in which a file appears whole or not at all."""

import contextlib
import datetime
import json
import os
import posixpath
import secrets
from collections.abc import Callable
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import fs

from hiersim_dist import files
from hiersim_dist.credentials import escaped, shown
from hiersim_dist.errors import HiersimError, InputError

_SUBMITTED_JOB_FOLDER = "/runtime_resources/working_dir_files/"


class StorageError(HiersimError):
    pass


def new_location(kind: str) -> str:
    return f"runs/{datetime.datetime.now():%Y%m%d-%H%M%S}-{kind}-{secrets.token_hex(2)}"


def _resolve(location: str) -> tuple[fs.FileSystem, str]:
    """Returns the file system and the path. On S3, a small file then takes one request to write, and not three."""
    if location.lower().startswith("s3://") and "allow_delayed_open" not in location:
        with contextlib.suppress(InputError):  # a pyarrow that lacks the option refuses it
            return files.resolve(f"{location}{'&' if '?' in escaped(location) else '?'}allow_delayed_open=true")
    return files.resolve(location)


class Folder:
    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.location = os.fspath(location)
        self.system, self.path = _resolve(self.location)
        self.is_local = isinstance(self.system, fs.LocalFileSystem)
        self.before_write: Callable[[], None] = lambda: None

    def __str__(self) -> str:
        return shown(self.location)

    def child(self, name: str) -> "Folder":
        return Folder(files.join(self.location, name))

    def path_of(self, name: str) -> str:
        return posixpath.join(self.path, name)

    def create(self) -> None:
        """Refuses a place where results cannot be written, or would not last."""
        if self.is_local and _SUBMITTED_JOB_FOLDER in self.path + "/":
            raise InputError(
                f"{self} is in the job's working folder, which Ray deletes; "
                "set out to an absolute path on lasting storage, or to a URI such as s3://BUCKET/NAME"
            )
        try:
            if self.system.get_file_info(self.path).type == fs.FileType.File:
                raise InputError(f"{self}: this is a file, not a folder")
            if self.is_local:
                os.makedirs(self.path, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self}: cannot be created: {error}") from None

    def names(self, within: str = "") -> list[str]:
        """Without hidden files: locks, and writes that were cut short."""
        try:
            found = self.system.get_file_info(fs.FileSelector(self.path_of(within).rstrip("/"), allow_not_found=True))
        except OSError as error:
            raise InputError(f"{self}: cannot be listed: {error}") from None
        return sorted(info.base_name for info in found if not info.base_name.startswith("."))

    def has(self, name: str) -> bool:
        try:
            return bool(self.system.get_file_info(self.path_of(name)).type == fs.FileType.File)
        except OSError as error:
            raise InputError(f"{self}: cannot be read: {error}") from None

    def read(self, name: str) -> bytes:
        try:
            with self.system.open_input_file(self.path_of(name)) as file:  # a stream is fetched in pieces
                return bytes(file.read())
        except OSError as error:
            cause = "is missing" if isinstance(error, FileNotFoundError) else f"cannot be read: {error}"
            raise InputError(f"{self}: {name} {cause}") from None

    def read_json(self, name: str) -> Any:
        try:
            return json.loads(self.read(name))
        except (json.JSONDecodeError, UnicodeDecodeError) as error:
            raise InputError(f"{self}: {name} is damaged: {error}") from None

    def read_table(self, name: str) -> pa.Table:
        try:
            return pq.ParquetFile(files.arrow_reader(self.read(name))).read()
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{self}: {name} is damaged: {error}") from None

    def write(self, name: str, content: bytes) -> None:
        self.before_write()
        path = self.path_of(name)
        folder, base = posixpath.split(path)
        partial = posixpath.join(folder, f".{base}.partial")
        try:
            if self.is_local:
                os.makedirs(folder, exist_ok=True)
                with open(partial, "wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                os.replace(partial, path)
                return
            whole = self.system.type_name in (
                "s3",
                "gcs",
                "abfs",
            )  # an object store shows only finished uploads
            with self.system.open_output_stream(path if whole else partial, compression=None) as stream:
                stream.write(content)
            if not whole:
                self.system.move(partial, path)
        except OSError as error:
            with contextlib.suppress(OSError):
                self.system.delete_file(partial)
            raise StorageError(f"{self}: cannot write {name}: {error.strerror or error}") from None

    def write_json(self, name: str, value: Any) -> None:
        try:
            text = json.dumps(value, indent=2, ensure_ascii=False, allow_nan=False)
        except ValueError:
            raise HiersimError(f"{self}: a result for {name} is not a finite number") from None
        self.write(name, text.encode() + b"\n")

    def write_table(self, name: str, table: pa.Table) -> None:
        self.write(name, parquet_bytes(table))


def parquet_bytes(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink)
    return bytes(sink.getvalue())
