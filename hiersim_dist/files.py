"""Local paths and URIs (`s3://`, `gs://`, `hdfs://`, `file://`) as pyarrow file systems."""

import os
import posixpath

import pyarrow as pa
from pyarrow import fs

from hiersim_dist.credentials import escaped, shown
from hiersim_dist.errors import InputError


def is_uri(location: str) -> bool:
    return "://" in location


def resolve(location: str) -> tuple[fs.FileSystem, str]:
    if not is_uri(location):
        return fs.LocalFileSystem(), os.path.abspath(os.path.expanduser(location))
    try:
        system, path = fs.FileSystem.from_uri(escaped(location))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{shown(location)}: cannot open this file system: {error}") from None
    return system, path.rstrip("/")


def join(folder: str, name: str) -> str:
    """`name` within `folder`, keeping a URI's options (`?region=...`) at the end."""
    base, mark, query = escaped(folder).partition("?") if is_uri(folder) else (folder, "", "")
    return posixpath.join(base, name) + mark + query


def beside(file: str, name: str) -> str:
    """Where a reference to `name` inside `file` points."""
    if is_uri(name) or os.path.isabs(name):
        return name
    base, mark, query = escaped(file).partition("?") if is_uri(file) else (file, "", "")
    return join(posixpath.dirname(base) + mark + query, name)


def read_bytes(location: str, *, limit: int) -> bytes:
    system, path = resolve(location)
    try:
        info = system.get_file_info(path)
        if info.type != fs.FileType.File:
            cause = "this is a folder, not a file" if info.type == fs.FileType.Directory else "no such file"
            raise InputError(f"{shown(location)}: {cause}")
        if info.size > limit:
            raise InputError(f"{shown(location)}: {info.size:,} bytes is above the limit of {limit:,}")
        with system.open_input_stream(path, compression=None) as stream:
            return bytes(stream.read())
    except OSError as error:
        raise InputError(f"{shown(location)}: cannot be read: {error}") from None


def arrow_reader(content: bytes) -> pa.BufferReader:
    """Over a copy that Arrow owns. Its threads abort the process if they free Python's memory during exit."""
    copy = pa.BufferOutputStream()
    copy.write(content)
    return pa.BufferReader(copy.getvalue())
