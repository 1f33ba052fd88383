"""What an unfinished dataset was made from, so that only the same job resumes it."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

_LONGEST_VALUE = 60  # characters, in a message


@dataclass(frozen=True)
class JobDescription:
    """All that shapes a dataset's bytes, as JSON values under names that a user knows."""

    command: str
    software: Mapping[str, str]  # versions
    settings: Mapping[str, Any]  # the recipe, or the command's options
    inputs: Mapping[str, str | None]  # a hash of each scene and file; None if it is unreadable

    def changes_since(self, earlier: "JobDescription") -> list[str]:
        if earlier.command != self.command:
            return [f"it was begun by `simgen {earlier.command}`"]
        software = [
            f"{name} was {old}, and is now {new}"
            for name, old, new in _differences(earlier.software, self.software)
        ]
        settings = [
            f"`{key}` was {_shown(old)}, and is now {_shown(new)}"
            for key, old, new in _differences(earlier.settings, self.settings)
        ]
        if settings:  # they enter a scene's hash, which then says nothing about its files
            return settings + software
        inputs = [
            f"{name} {'has changed' if new else 'is missing or unreadable'}"
            for name, _, new in _differences(earlier.inputs, self.inputs)
        ]
        return inputs + software


def _differences(old: Any, new: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    """The innermost values that differ, under keys such as `sources.0.frames`."""
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}" if key else name)
    elif old != new:
        yield key, old, new


def _shown(value: object) -> str:
    text = json.dumps(value, ensure_ascii=False)
    nested = isinstance(value, list | dict)
    return f"{text[:_LONGEST_VALUE]}..." if nested and len(text) > _LONGEST_VALUE else text
