"""The version of the method that makes each kind of cache entry."""

from collections.abc import Mapping

# Raise one when the same input would give another result. Each is part of its entries' keys.
VERSIONS: dict[str, int] = {
    "tables": 2,
    "odometry": 2,
    "survey": 1,
    "hints": 3,
    "world": 3,
    "colour": 1,
    "detail": 1,
    "like": 1,
    "rehearsal": 3,
    "raydrop": 1,
    "bench": 1,
}

# The kind from which each kind is computed, and whose key its own includes.
_BUILT_ON = {
    "hints": "survey",
    "world": "survey",
    "colour": "world",
    "detail": "world",
    "rehearsal": "world",
    "raydrop": "rehearsal",
}

# Release 0.1 kept no record beside its entries. These never change.
_UNRECORDED = {
    "tables": 2,
    "odometry": 2,
    "survey": 1,
    "hints": 3,
    "world": 3,
    "colour": 1,
    "rehearsal": 3,
    "raydrop": 1,
    "bench": 1,
}


def current(kind: str) -> dict[str, int]:
    """The versions that shape a new entry: its kind's, and those of the kinds it is built on."""
    own = {kind: VERSIONS[kind]} if kind in VERSIONS else {}
    return own | (current(_BUILT_ON[kind]) if kind in _BUILT_ON else {})


def is_outdated(kind: str, recorded: Mapping[str, int] | None) -> bool:
    """Whether an earlier method made the entry. A later release's entries are not outdated."""
    made_by = _UNRECORDED if recorded is None else recorded
    return any(made_by.get(name, now) < now for name, now in current(kind).items())
