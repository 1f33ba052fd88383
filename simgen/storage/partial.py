"""A dataset in the making, and the record of which of its clips are finished."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock

FORMAT = 1  # part of every draft's key, so a draft of another format is never resumed

Record = dict[str, Any]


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

    def create(self) -> None:
        self.root.mkdir(parents=True, exist_ok=True)
        self._records.mkdir(exist_ok=True)

    def has(self, clip: int) -> bool:
        return (self._records / f"{clip}.json").exists()

    def has_any(self) -> bool:
        return any(self._records.glob("*.json"))

    def record(self, clip: int) -> Record:
        record: Record = json.loads((self._records / f"{clip}.json").read_bytes())
        return record

    def keep(self, clip: int, record: Record) -> None:
        """Call this once all the clip's files are closed."""
        partial = self._records / f"{clip}.partial"
        partial.write_text(json.dumps({"format": FORMAT} | record))
        partial.replace(partial.with_suffix(".json"))

    def writing(self, clip: int) -> BaseFileLock:
        """A worker that was given up for dead may still be writing the clip."""
        return FileLock(self._records / f"{clip}.lock")

    def rests_on(self, facts: str) -> bool:
        """Empty the draft if its clips were made on other facts. Returns whether they are kept."""
        note = self.folder / "facts"
        if note.is_file() and note.read_text() == facts:
            return True
        lost = self.has_any()
        note.unlink(missing_ok=True)  # first, so that a half-emptied draft matches no facts
        shutil.rmtree(self.folder)
        self.create()
        note.write_text(facts)
        return not lost
