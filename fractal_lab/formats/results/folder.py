"""The one owner of a command's results."""

import hashlib
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from fractal_lab.errors import InputError
from fractal_lab.formats.results.locks import Lock
from fractal_lab.formats.results.record import Record, digest

_HIDDEN = ".fractal-lab"


class Results:
    """A command's files in a folder, named by their paths in it. Entering takes the lock.

    A file is ours if the folder's record lists it and nobody has changed it. No other is replaced
    without `overwrite`, none is ever removed, and an input is not touched at all.

    Args:
        folder: Where the files go. It is made on entering, and removed again if it stays empty.
        command: The name of the writer. Each has a record of its own, so several may use one
            folder in turn.
        overwrite: Whether earlier results, and other files in the way of ours, may be replaced.
        inputs: The files that the command reads.
        part: (place, total) of a share of the work, which may run beside the other shares.
        writes: False for a process that only looks, such as any rank but the first.

    Attributes:
        record: What the command has written there, as last read.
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
        place, total = part
        self.folder = folder
        self.overwrite = overwrite
        self.writes = writes
        self.record = Record()
        self._command = command
        self._inputs = set(map(_identity, inputs)) - {None}
        self._record_path = folder / f"{_HIDDEN}.{command}.json"
        self._is_whole = total == 1
        self._lock = Lock(folder / f"{_HIDDEN}.lock", place, total)
        self._drafts = folder / f"{_HIDDEN}.draft-{place}-of-{total}"
        self._made_folders: list[Path] = []  # the innermost first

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
            for folder in self._made_folders:
                with suppress(OSError):  # it stays if it holds anything
                    folder.rmdir()

    @property
    def finished(self) -> bool:
        """Whether a whole result is there."""
        lasting = self.record.lasting_files
        return self.record.finished and all((self.folder / name).exists() for name in lasting)

    def owns(self, name: str) -> bool:
        """Return whether the file of this `name` is there, and is ours."""
        path = self.folder / name
        if name not in self.record.files or not path.is_file():
            return False
        recorded_digest = self.record.files[name]
        return recorded_digest is None or recorded_digest == digest(path)

    def check_settings(self, settings: dict[str, Any]) -> None:
        """Refuse to go on with files that were made under other `settings`."""
        change = self.record.difference(settings)
        if change and any((self.folder / name).exists() for name in self.record.files):
            raise InputError(
                f"{self.folder} holds results that were made with {change}. Choose another out, or "
                "add overwrite=true."
            )

    def claim(self, names: Iterable[str], again: bool = False, cure: str = "") -> None:
        """Refuse, before the work, files that may not be written.

        Args:
            names: The files that the command is going to write.
            again: Whether those that are ours may be replaced without `overwrite`.
            cure: A further way out for the message to offer. It ends in a comma and a space.

        Raises:
            InputError: If one of the files is an input, or is there and may not be replaced.
        """
        with self._turn():
            taken = self._taken(names)
            self._reload()  # afterwards, since a file is recorded before it is there
            self._check(taken, again, cure)

    def begin(self, settings: dict[str, Any], reserved: Iterable[str] = ()) -> None:
        """Go on with the work that is in the folder, or with `overwrite` remove it.

        Args:
            settings: All that decides the result. They are recorded.
            reserved: Files to `reserve`.

        Raises:
            InputError: If the work there has other settings, and either `overwrite` is not given
                or another part is still at it.
        """
        with self._turn():
            self._reload()
            if not self.overwrite:
                self.check_settings(settings)
            change = self.record.difference(settings)
            if change and self.record.settings and not self._lock.is_alone():
                raise self._in_use()
            # A part leaves what has these settings, since its fellows may just have made it.
            if change or (self.overwrite and self._is_whole):
                self._remove(list(self.record.files))
            self.record = Record(settings, self.record.files)
            self._reserve(reserved)

    def reserve(self, names: Iterable[str]) -> None:
        """Record the files of these `names` as ours, to be written in place as the work goes on."""
        with self._turn():
            self._reload()
            self._reserve(names)

    def remove(self, names: Iterable[str]) -> None:
        """Remove those files of these `names` that are ours, and the record once it lists none."""
        with self._turn():
            self._reload()
            self._remove(names)
            if self.record.files:
                self.record.save(self._record_path)
            else:
                self._record_path.unlink(missing_ok=True)

    @contextmanager
    def adding(self, finished: bool = False) -> Iterator[Path]:
        """Add files to those that are ours, once all of the new ones are whole.

        Args:
            finished: Whether the result is whole with them.

        Yields:
            An empty folder for the drafts. They are dropped if the block fails.
        """
        with self._drafting() as drafts:
            yield drafts
            with self._turn():
                self._publish(self._reload(), finished, outdated=[])

    @contextmanager
    def replacing(self, settings: dict[str, Any], finished: bool = True) -> Iterator[Path]:
        """Put files in the place of the earlier result, once all of the new ones are whole.

        Reserved files stay.

        Args:
            settings: All that decides the new result. They are recorded.
            finished: Whether the new files are a whole result.

        Yields:
            An empty folder for the drafts. They are dropped if the block fails.
        """
        with self._drafting() as drafts:
            yield drafts
            with self._turn():
                earlier = self._reload()
                record = Record(settings, earlier.files)
                self._publish(record, finished, outdated=earlier.lasting_files)

    def _take_lock(self) -> None:
        try:
            lock_folder = self._lock.stem.parent.absolute()
            missing = [each for each in (lock_folder, *lock_folder.parents) if not each.exists()]
            nearest = missing[-1].parent if missing else lock_folder
            if not nearest.is_dir():
                raise InputError(f"Cannot write into {self.folder}: {nearest} is a file.")
            self._made_folders = missing
            lock_folder.mkdir(parents=True, exist_ok=True)
            if not self._lock.acquire():
                raise self._in_use()
        except OSError as error:
            raise InputError(f"Cannot write into {self.folder}: {error.strerror}.") from None
        shutil.rmtree(self._drafts, ignore_errors=True)  # what a killed run has left

    def _in_use(self) -> InputError:
        return InputError(
            f"Another command is writing to {self.folder}. Wait, or choose another out."
        )

    def _turn(self) -> AbstractContextManager[None]:
        return self._lock.turn() if self.writes else nullcontext()

    def _reload(self) -> Record:
        """Read the record again, since other parts may have added to it."""
        path = self._record_path
        is_there = os.path.lexists(path)
        stored = Record.load(path)
        if stored is None and is_there and not self.overwrite:
            raise InputError(f"{path} is damaged. Choose another out, or add overwrite=true.")
        self.record = stored or Record.found_in(self.folder, self._command)
        return self.record

    def _taken(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if _is_taken(self.folder / name)]

    def _check(self, taken: list[str], again: bool, cure: str = "") -> None:
        """Refuse any of the existing files, `taken`, that may not be replaced. See `claim`."""
        for name in taken:
            path = self.folder / name
            if _identity(path) in self._inputs:
                raise InputError(
                    f"{path} exists as an input, and none is ever replaced. Choose another out."
                )
            if not (self.overwrite or (again and self.owns(name))):
                raise InputError(f"{path} exists. Choose another out, {cure}or add overwrite=true.")

    def _reserve(self, names: Iterable[str]) -> None:
        names = list(names)
        taken = self._taken(names)
        self._check(taken, again=True)
        for name in taken:
            if not self.owns(name):
                (self.folder / name).unlink()
        self.record.files.update(dict.fromkeys(names))
        self.record.save(self._record_path)

    def _remove(self, names: Iterable[str]) -> None:
        for name in names:
            path = self.folder / name
            if self.owns(name) and _identity(path) not in self._inputs:
                path.unlink()
            self.record.files.pop(name, None)

    @contextmanager
    def _drafting(self) -> Iterator[Path]:
        """Yield the folder of drafts. An error names a draft by the path that it was to have."""
        try:
            self._drafts.mkdir()
            yield self._drafts
        except InputError as error:
            # What stands in front of a file's name: nothing, for the current folder.
            draft_prefix = str(self._drafts / "*").removesuffix("*")
            final_prefix = str(self.folder / "*").removesuffix("*")
            raise InputError(str(error).replace(draft_prefix, final_prefix)) from None
        finally:
            shutil.rmtree(self._drafts, ignore_errors=True)

    def _publish(self, record: Record, finished: bool, outdated: list[str]) -> None:
        """Move the drafts into the folder, add them to the `record`, and remove `outdated` files.

        All that needs room on the disk comes first. The last rename finishes the result.
        """
        drafts = sorted(path for path in self._drafts.rglob("*") if path.is_file())
        new = {path.relative_to(self._drafts).as_posix(): digest(path) for path in drafts}
        self._check(self._taken(new), again=True)

        kept = {name: record.files[name] for name in record.files.keys() - set(outdated)}
        final_record = replace(record, files=kept | new, finished=finished)
        record_draft = self._drafts / self._record_path.name
        final_record.save(record_draft)
        for name in new:
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        interim_record = replace(record, files=record.files | dict.fromkeys(new), finished=False)
        interim_record.save(self._record_path)

        self._remove(outdated)
        for name in new:
            draft = self._drafts / name
            target = self.folder / name
            try:
                draft.replace(target)
            except OSError:  # a link in the folder may lead to another disk
                shutil.move(draft, target)
        record_draft.replace(self._record_path)
        self._reload()


class ResultFile(Results):
    """A result that is one file. It needs no record, and locks only its own name.

    Args:
        path: Where the file is to be.
        overwrite: Whether a file that is there may be replaced.
        inputs: The files that the command reads. None of them is ever replaced.
    """

    def __init__(self, path: Path, overwrite: bool = False, inputs: Iterable[Path] = ()) -> None:
        mark = hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]
        super().__init__(path.parent, mark, overwrite, inputs)
        hidden = path.parent / f"{_HIDDEN}.{mark}"
        self.path = path
        self._lock = Lock(hidden / "lock")
        self._drafts = hidden / "draft"

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Yield the path of a draft to write, which takes the file's place once it is whole."""
        with self:
            self.claim([self.path.name])
            with self._drafting() as drafts:
                draft = drafts / self.path.name
                yield draft
                self.claim([self.path.name])
                draft.replace(self.path)

    def __exit__(self, *_: object) -> None:
        self._made_folders.insert(0, self._drafts.parent)  # which a killed run may have made
        super().__exit__()

    def _in_use(self) -> InputError:
        return InputError(f"Another command is writing {self.path}. Wait, or choose another out.")


def _is_taken(path: Path) -> bool:
    """Return whether a file is at `path`. Refuse a path at which none could be."""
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
    """Return what all names of one file share, through links and in any letter case, or None."""
    with suppress(OSError):
        status = path.stat()
        return status.st_dev, status.st_ino
    return None
