"""Where bills lie: on this machine, in a bucket, or on standard input."""

import importlib.util
import logging
import os
import re
import sys
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from posixpath import normpath, relpath
from typing import Any, BinaryIO

from dlt.common.configuration import resolve_configuration
from dlt.common.configuration.exceptions import ConfigurationException
from dlt.common.storages.configuration import FilesystemConfiguration
from dlt.common.storages.fsspec_filesystem import MTIME_DISPATCH, fsspec_from_config
from fsspec.utils import glob_translate

from ..common.core.errors import FileTooLarge, SettingsError
from ..common.interface import dlt_config
from .names import is_manifest
from .opening import BILL_LIMIT_MB

log = logging.getLogger("usagehouse")

STANDARD_INPUT = "-"
DLT_SECTION = ("sources", "filesystem")
"""Where dlt's own source of files has its credentials."""

_ADDRESS = re.compile(r"([a-z][a-z0-9]+)://", re.IGNORECASE)
_AWS_DATA = re.compile(r"((?<!/)/|^)data(?=(/billing_period=[^/]*)?$)", re.IGNORECASE)
_EXTRAS = {
    "s3": ("s3", "s3fs"),
    **dict.fromkeys(("gs", "gcs"), ("gs", "gcsfs")),
    **dict.fromkeys(("az", "abfs", "abfss"), ("az", "adlfs")),
}


class FileChanged(SettingsError):
    def __init__(self, shown: str) -> None:
        super().__init__(f"{shown} changed while it was read. Try again when it is whole.")


@dataclass(frozen=True)
class File:
    folder: "Folder"
    name: str
    """Within the folder, so that it stays the same when that is mounted elsewhere."""
    size: int
    stamp: str
    """Changes when the content does, and sometimes when it does not."""
    modified_at: datetime

    def __str__(self) -> str:
        return self.folder.shown(self.name)

    def require_unchanged(self) -> None:
        if (now := self.folder.file(self.name)) is None or now.stamp != self.stamp:
            raise FileChanged(str(self))

    @contextmanager
    def on_disk(self, working_folder: Path | None) -> Iterator[Path]:
        """What was read of it can be trusted only once this has ended without an error."""
        try:
            with self.folder.on_disk(self, working_folder) as path:
                yield path
        except SettingsError:
            self.require_unchanged()  # which would be the cause
            raise
        self.require_unchanged()


class Folder(ABC):
    is_local = True

    @abstractmethod
    def shown(self, name: str) -> str: ...

    @abstractmethod
    def file(self, name: str) -> File | None: ...

    @abstractmethod
    def files(self, depth: int | None = None) -> list[File] | None:
        """None if there is no such folder."""

    @abstractmethod
    def on_disk(self, file: File, working_folder: Path | None) -> AbstractContextManager[Path]: ...


@dataclass(frozen=True)
class Location:
    """A folder, one file, or the files that match a pattern."""

    address: str
    section: Sequence[str] = DLT_SECTION
    """The settings whose credentials for a bucket count before those of dlt's section."""

    def listing(self) -> tuple[list[File], set[str] | None] | None:
        """All files below its root, and the names that it picks unless it is a folder. None if
        the root does not exist.
        """
        parts = self.address.replace(os.sep, "/").rstrip("/").split("/")
        fixed = next((n for n, part in enumerate(parts) if "*" in part), len(parts))
        if fixed == len(parts) and (only := self.file()):
            return [only], {only.name}
        root = self._folder(parts[:fixed])
        depth = None if "**" in parts else len(parts) - fixed or None
        if (files := root.files(depth=depth)) is None:
            return None
        files += self._manifests_apart(parts[:fixed])
        if fixed == len(parts):
            return files, None
        pattern = re.compile(glob_translate("/".join(parts[fixed:])))
        return files, {file.name for file in files if pattern.match(file.name)}

    def file(self) -> File | None:
        *folder, name = self.address.replace(os.sep, "/").split("/")
        is_bucket = _ADDRESS.match(self.address) and len(folder) < 3
        return self._folder(folder).file(name) if name and not is_bucket else None

    def _manifests_apart(self, root: Sequence[str]) -> list[File]:
        """AWS keeps them in a twin of its data folder. They get the names they would have in it."""
        twin, found = _AWS_DATA.subn(r"\1metadata", "/".join(root))
        files = self._folder(twin.split("/")).files(depth=3) if found else None
        return [file for file in files or () if is_manifest(file.name)]

    def _folder(self, parts: Sequence[str]) -> Folder:
        address = "/".join(parts) or "/" * bool(parts)
        if _ADDRESS.match(address):
            return _Bucket(address, self.section)
        return _LocalFolder(Path(address).expanduser())


def named_files(addresses: Sequence[str | Path]) -> list[File]:
    """Those of a command line. A shell does not expand a pattern in a bucket."""
    files: list[File] = []
    for address in map(str, addresses):
        location = Location(address)
        if address == STANDARD_INPUT:
            files.append(_StandardInput().file("standard input"))
        elif file := location.file():
            files.append(file)
        elif not _ADDRESS.match(address):
            path = Path(address).expanduser()
            what = "a folder. Name the files in it" if path.is_dir() else "not a regular file"
            raise SettingsError(
                f"{path} is {what}."
                if path.exists()
                else f"Cannot read {path}: No such file or directory."
            )
        else:
            found, picked = location.listing() or ([], set())
            if not picked:
                what = "is a folder. Name the files in it" if picked is None else "matches no file"
                raise SettingsError(f"{address} {what}.")
            files += sorted((file for file in found if file.name in picked), key=str)
    return files


class _LocalFolder(Folder):
    def __init__(self, root: Path) -> None:
        self._root = root
        self._paths: dict[str, Path] = {}

    def shown(self, name: str) -> str:
        return _as_text(self._root / name)

    def file(self, name: str) -> File | None:
        path = self._paths.setdefault(_as_text(name), self._root / name)
        try:
            if not path.is_file():
                return None
            found = path.stat()
        except FileNotFoundError:
            return None
        except OSError as error:
            raise SettingsError(f"Cannot read {path}: {error.strerror}.") from None
        # A copy can be given any time of modification, but not of change.
        stamp = f"{found.st_size} {found.st_mtime_ns} {found.st_ctime_ns}"
        modified_at = datetime.fromtimestamp(found.st_mtime, UTC)
        return File(self, _as_text(name), found.st_size, stamp, modified_at)

    def files(self, depth: int | None = None) -> list[File] | None:
        def warn(error: OSError) -> None:
            if not isinstance(error, FileNotFoundError):
                log.warning(f"{error.filename} is passed over: {error.strerror}.")

        if not (top := self._root).is_dir():
            return None
        names, trees = [], [top.resolve()]
        for folder, inner, files in os.walk(top, onerror=warn, followlinks=True):
            if depth and len(Path(folder).relative_to(top).parts) + 1 >= depth:
                inner.clear()
            for link in [name for name in inner if Path(folder, name).is_symlink()]:
                real = Path(folder, link).resolve()
                if any(real.is_relative_to(tree) or tree.is_relative_to(real) for tree in trees):
                    inner.remove(link)  # such as latest, whose files are there under another name
                else:
                    trees.append(real)
            names += [Path(folder, file).relative_to(self._root).as_posix() for file in files]
        return list(filter(None, map(self.file, names)))

    def on_disk(self, file: File, working_folder: Path | None) -> AbstractContextManager[Path]:
        return nullcontext(self._paths[file.name])


class _StandardInput(Folder):
    def shown(self, name: str) -> str:
        return name

    def file(self, name: str) -> File:
        return File(self, name, 0, "", datetime.min.replace(tzinfo=UTC))

    def files(self, depth: int | None = None) -> None:
        return None

    def on_disk(self, file: File, working_folder: Path | None) -> AbstractContextManager[Path]:
        if not sys.stdin or sys.stdin.isatty():
            raise SettingsError("Nothing is piped in, so - stands for no file.")
        return _copied(nullcontext(sys.stdin.buffer), str(file), working_folder)


class _Bucket(Folder):
    is_local = False

    def __init__(self, address: str, section: Sequence[str]) -> None:
        self._address, self._protocol = address, address.partition(":")[0].lower()
        if self._protocol not in _EXTRAS:
            raise SettingsError(
                f"Cannot read {address}. A bucket starts with s3://, gs:// or az://."
            )
        extra, module = _EXTRAS[self._protocol]
        if not importlib.util.find_spec(module):
            raise SettingsError(f'{address} needs an extra: pip install "usagehouse[{extra}]"')
        is_own = dlt_config.names_in(*section, "credentials") or dlt_config.lookup(
            *section, "credentials"
        )
        section = section if is_own else DLT_SECTION
        try:
            settings = resolve_configuration(
                FilesystemConfiguration(),
                sections=tuple(section),
                explicit_value={"bucket_url": address},
            )
        except ConfigurationException:
            raise SettingsError(
                f"{address} lacks credentials. Put them under [{'.'.join(section)}.credentials] "
                "in .dlt/secrets.toml, as for any dlt pipeline."
            ) from None
        with self._asking(address):
            self._files, self._root = fsspec_from_config(settings)

    def shown(self, name: str) -> str:
        return f"{self._address}/{name}"

    def file(self, name: str) -> File | None:
        with self._asking(self.shown(name)):
            self._files.invalidate_cache()
            try:
                found = self._files.info(self._path(name))
            except FileNotFoundError:
                return None
        return self._file(name, found) if found["type"] == "file" else None

    def files(self, depth: int | None = None) -> list[File] | None:
        with self._asking(self._address):
            self._files.invalidate_cache()
            try:
                found = self._files.find(self._root, maxdepth=depth, detail=True)
            except FileNotFoundError:
                return None
        return [
            self._file(relpath(path, self._root), info)
            for path, info in found.items()
            if info["type"] == "file" and not path.endswith("/")
        ] or None

    def on_disk(self, file: File, working_folder: Path | None) -> AbstractContextManager[Path]:
        if file.size > BILL_LIMIT_MB << 20:
            raise FileTooLarge(file, BILL_LIMIT_MB)
        return _copied(self._opened(file), str(file), working_folder)

    @contextmanager
    def _opened(self, file: File) -> Iterator[BinaryIO]:
        with (
            self._asking(str(file)),
            self._files.open(self._path(file.name), "rb", cache_type="none") as stream,
        ):
            yield stream

    def _path(self, name: str) -> str:
        return normpath(f"{self._root}/{name}")

    def _file(self, name: str, info: dict[str, Any]) -> File:
        modified_at = MTIME_DISPATCH[self._protocol](info)
        assert modified_at
        tag = str(info.get("ETag") or info.get("etag") or "").strip('"')
        stamp = f"{info['size']} {int(modified_at.timestamp())} {tag}"
        return File(self, name, int(info["size"]), stamp, modified_at)

    @contextmanager
    def _asking(self, address: str) -> Iterator[None]:
        try:
            yield
        except SettingsError:
            raise
        except Exception as error:  # each cloud's client has errors of its own
            cause = str(error).partition("\n")[0].rstrip(".") or type(error).__name__
            raise SettingsError(f"Cannot read {address}: {cause}.") from None


@contextmanager
def _copied(
    opening: AbstractContextManager[BinaryIO], shown: str, working_folder: Path | None
) -> Iterator[Path]:
    """Parquet, zip and JSON are not read from start to end."""
    with tempfile.TemporaryDirectory(dir=working_folder) as folder:
        with opening as stream, (path := Path(folder, "bill")).open("wb") as copy:
            while block := stream.read(16 << 20):
                if copy.write(block) and copy.tell() > BILL_LIMIT_MB << 20:
                    raise FileTooLarge(shown, BILL_LIMIT_MB)
        yield path


def _as_text(path: str | Path) -> str:
    """A name in another encoding than the system's is no valid text."""
    return os.fsencode(path).decode(errors="replace")
