"""The one owner of a command's results."""

import hashlib
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from fractal_lab.errors import InputError
from fractal_lab.formats.results.locks import Lock
from fractal_lab.formats.results.record import Record, digest

_HIDDEN = ".fractal-lab"


class Results:
    """A command's files in a `folder`, named by their paths in it. Entering takes the lock.

    A file is ours if the folder's record lists it and nobody has changed it. No other is replaced
    without `overwrite`, none is ever removed, and an input is not touched at all.

    Args:
        command: Each has a record of its own, so several may use one folder in turn.
        inputs: The files that the command reads.
        part: (place, total) of a share of the work, which may run beside the other shares.
        writes: False for a process that only looks, such as any rank but the first.
    """

    def __init__(
        self,
        folder: Path,
        command: str,
        overwrite: bool = False,
        inputs: Iterable[Path] = (),
        part: tuple[int, int] = (0, 1),
        writes: bool = True,
    ) -> None:
        self.folder, self.overwrite, self.writes = folder, overwrite, writes
        self.record = Record()
        self._command = command
        self._inputs = set(map(_identity, inputs)) - {None}
        self._record_name, self._is_whole = f"{_HIDDEN}.{command}.json", part[1] == 1
        self._lock = Lock(folder / f"{_HIDDEN}.lock", *part)
        self._drafts = folder / f"{_HIDDEN}.draft-{part[0]}-of-{part[1]}"

    def __enter__(self) -> Self:
        if self.writes:
            self._take_lock()
        try:
            self._reload()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if self.writes:
            self._lock.release()
            for folder in self._made:
                with suppress(OSError):  # it stays if it holds anything
                    folder.rmdir()

    @property
    def finished(self) -> bool:
        """Whether a whole result is there."""
        lasting = (name for name, known in self.record.files.items() if known)
        return self.record.finished and all((self.folder / name).exists() for name in lasting)

    def owns(self, name: str) -> bool:
        """Whether the file is there, and is ours."""
        if name not in self.record.files or not (path := self.folder / name).is_file():
            return False
        return (known := self.record.files[name]) is None or known == digest(path)

    def check_settings(self, settings: dict[str, Any]) -> None:
        """Refuse to go on with files that were made under other `settings`."""
        other = self.record.difference(settings)
        if other and any((self.folder / name).exists() for name in self.record.files):
            raise InputError(
                f"{self.folder} holds results that were made with {other}. Choose another out, or "
                "add overwrite=true."
            )

    def claim(self, names: Iterable[str], again: bool = False, cure: str = "") -> None:
        """Refuse, before the work, files that may not be written. Ours may be written `again`."""
        with self._turn():
            taken = self._taken(names)
            self._reload()  # afterwards, since a file is recorded before it is there
            self._check(taken, again, cure)

    def begin(self, settings: dict[str, Any], reserved: Iterable[str] = ()) -> None:
        """Go on with the work that is there, or with `overwrite` remove it, and `reserve` files."""
        with self._turn():
            self._reload()
            if not self.overwrite:
                self.check_settings(settings)
            other = self.record.difference(settings)
            if other and self.record.settings and not self._lock.is_alone():
                raise self._in_use()
            # A part leaves what has these settings, since its fellows may just have made it.
            if other or (self.overwrite and self._is_whole):
                self._remove(list(self.record.files))
            self.record = Record(settings, self.record.files)
            self._reserve(reserved)

    def reserve(self, names: Iterable[str]) -> None:
        """Take files that are written in place as the work goes on."""
        with self._turn():
            self._reload()
            self._reserve(names)

    def remove(self, names: Iterable[str]) -> None:
        """Remove those of the files that are ours."""
        with self._turn():
            self._reload()
            self._remove(names)
            if self.record.files:
                self._save(self.record)
            else:
                (self.folder / self._record_name).unlink(missing_ok=True)

    @contextmanager
    def adding(self, finished: bool = False) -> Iterator[Path]:
        """A folder of drafts, which join our files once all of them are whole."""
        with self._drafting() as drafts:
            yield drafts
            with self._turn():
                self._publish(self._reload(), finished, [])

    @contextmanager
    def replacing(self, settings: dict[str, Any], finished: bool = True) -> Iterator[Path]:
        """A folder of drafts, which take the earlier result's place once all of them are whole."""
        with self._drafting() as drafts:
            yield drafts
            with self._turn():
                files = self._reload().files
                self._publish(Record(settings, files), finished, [n for n in files if files[n]])

    def _take_lock(self) -> None:
        try:
            whole = self._lock.stem.parent.absolute()
            self._made = [each for each in (whole, *whole.parents) if not each.exists()]
            if not (nearest := self._made[-1].parent if self._made else whole).is_dir():
                raise InputError(f"Cannot write into {self.folder}: {nearest} is a file.")
            whole.mkdir(parents=True, exist_ok=True)
            if not self._lock.acquire():
                raise self._in_use()
        except OSError as error:
            raise InputError(f"Cannot write into {self.folder}: {error.strerror}.") from None
        shutil.rmtree(self._drafts, ignore_errors=True)  # what a killed run has left

    def _in_use(self) -> InputError:
        return InputError(
            f"Another command is writing to {self.folder}. Wait, or choose another out."
        )

    def _turn(self) -> Any:
        return self._lock.turn() if self.writes else nullcontext()

    def _reload(self) -> Record:
        """Other parts may have added to the record."""
        is_taken = os.path.lexists(path := self.folder / self._record_name)
        if (stored := Record.load(path)) is None and is_taken and not self.overwrite:
            raise InputError(f"{path} is damaged. Choose another out, or add overwrite=true.")
        self.record = stored or Record.found_in(self.folder, self._command)
        return self.record

    def _save(self, record: Record) -> None:
        record.save(self.folder / self._record_name)

    def _taken(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if _is_taken(self.folder / name)]

    def _check(self, taken: list[str], again: bool, cure: str = "") -> None:
        for name, path in ((name, self.folder / name) for name in taken):
            if _identity(path) in self._inputs:
                raise InputError(
                    f"{path} exists as an input, and none is ever replaced. Choose another out."
                )
            if not (self.overwrite or (again and self.owns(name))):
                raise InputError(f"{path} exists. Choose another out, {cure}or add overwrite=true.")

    def _reserve(self, names: Iterable[str]) -> None:
        self._check(taken := self._taken(names := list(names)), again=True)
        for name in (name for name in taken if not self.owns(name)):
            (self.folder / name).unlink()
        self.record.files.update(dict.fromkeys(names))
        self._save(self.record)

    def _remove(self, names: Iterable[str]) -> None:
        for name in names:
            if self.owns(name) and _identity(self.folder / name) not in self._inputs:
                (self.folder / name).unlink()
            self.record.files.pop(name, None)

    @contextmanager
    def _drafting(self) -> Iterator[Path]:
        try:
            self._drafts.mkdir()
            yield self._drafts
        except InputError as error:
            raise InputError(
                str(error).replace(str(self._drafts / "*")[:-1], str(self.folder / "*")[:-1])
            ) from None
        finally:
            shutil.rmtree(self._drafts, ignore_errors=True)

    def _publish(self, record: Record, finished: bool, outdated: list[str]) -> None:
        """All that needs room on the disk comes first. The last rename finishes the result."""
        drafts = sorted(path for path in self._drafts.rglob("*") if path.is_file())
        new = {path.relative_to(self._drafts).as_posix(): digest(path) for path in drafts}
        self._check(self._taken(new), again=True)
        kept = {name: record.files[name] for name in record.files.keys() - set(outdated)}
        last = self._drafts / self._record_name
        replace(record, files=kept | new, finished=finished).save(last)
        for name in new:
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        self._save(replace(record, files=record.files | dict.fromkeys(new), finished=False))
        self._remove(outdated)
        for name in new:
            try:
                (self._drafts / name).replace(self.folder / name)
            except OSError:  # a link in the folder may lead to another disk
                shutil.move(self._drafts / name, self.folder / name)
        last.replace(self.folder / self._record_name)
        self._reload()


class ResultFile(Results):
    """A result that is one file. It needs no record, and locks only its own name."""

    def __init__(self, path: Path, overwrite: bool = False, inputs: Iterable[Path] = ()) -> None:
        mark = hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]
        super().__init__(path.parent, mark, overwrite, inputs)
        hidden = path.parent / f"{_HIDDEN}.{mark}"
        self.path, self._lock, self._drafts = path, Lock(hidden / "lock"), hidden / "draft"

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Where to write the file, which takes its place once it is whole."""
        with self:
            self.claim([self.path.name])
            with self._drafting() as drafts:
                yield drafts / self.path.name
                self.claim([self.path.name])
                (drafts / self.path.name).replace(self.path)

    def __exit__(self, *_: object) -> None:
        self._made.insert(0, self._drafts.parent)  # which a killed run may have made
        super().__exit__()

    def _in_use(self) -> InputError:
        return InputError(f"Another command is writing {self.path}. Wait, or choose another out.")


def _is_taken(path: Path) -> bool:
    """Whether a file is at `path`. Refuses a path at which none could be."""
    try:
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder.")
        nearest = next(folder for folder in path.absolute().parents if folder.exists())
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    if not nearest.is_dir():
        raise InputError(f"Cannot write {path}: {nearest} is a file, not a folder.")
    return os.path.lexists(path)


def _identity(path: Path) -> tuple[int, int] | None:
    """The same for all names of one file, through links and in any letter case."""
    with suppress(OSError):
        status = path.stat()
        return status.st_dev, status.st_ino
    return None
