"""An unfinished dataset: its files, its job, and the record of each finished clip."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock

from simgen.files import flush_to_disk
from simgen.storage.cache import key_of
from simgen.storage.description import JobDescription

FORMAT = 2  # part of the key, so a partial dataset of another format is never resumed
_JOB, _FITTED = "job.json", "fitted.json"

Record = dict[str, Any]


def job_key(job: JobDescription) -> str:
    return key_of(FORMAT, asdict(job))


@dataclass(frozen=True)
class PartialDataset:
    """A clip is finished once it has a record. Files of any other clip count for nothing."""

    folder: Path

    @property
    def root(self) -> Path:
        """The dataset's root, for a writer."""
        return self.folder / "dataset"

    @property
    def _records(self) -> Path:
        return self.folder / "clips"

    def create(self, job: JobDescription | None) -> None:
        self.root.mkdir(parents=True, exist_ok=True)
        self._records.mkdir(exist_ok=True)
        if job and not self.has_any():
            self._write(_JOB, asdict(job))

    def job(self) -> JobDescription | None:
        """None if its description is missing, damaged, or of another format."""
        try:
            return JobDescription(**self._read(_JOB))
        except TypeError:
            return None

    def fitted_scenes(self) -> list[str]:
        return list(self._read(_FITTED).get("scenes", ()))

    def set_fitted_scenes(self, scenes: list[str]) -> None:
        self._write(_FITTED, {"scenes": scenes})

    def has(self, clip: int) -> bool:
        return (self._records / f"{clip}.json").exists()

    def has_any(self) -> bool:
        return any(self._records.glob("*.json"))

    def clip_count(self) -> int:
        return sum(1 for _ in self._records.glob("*.json"))

    def record(self, clip: int) -> Record:
        record: Record = json.loads((self._records / f"{clip}.json").read_bytes())
        return record

    def keep(self, clip: int, record: Record) -> None:
        """Call this once all the clip's files are closed. They reach the disk before the record."""
        partial = self._records / f"{clip}.partial"
        partial.write_text(json.dumps({"format": FORMAT} | record))
        flush_to_disk(self.folder)
        partial.replace(partial.with_suffix(".json"))

    def writing(self, clip: int) -> BaseFileLock:
        """A worker that the scheduler has lost may still be writing the clip."""
        return FileLock(self._records / f"{clip}.lock")

    def _write(self, name: str, content: Record) -> None:
        """Only while no clip is finished, so the first clip's flush covers it."""
        (self.folder / name).write_text(json.dumps({"format": FORMAT} | content))

    def _read(self, name: str) -> Record:
        try:
            content: Record = dict(json.loads((self.folder / name).read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}
        return content if content.pop("format", None) == FORMAT else {}
