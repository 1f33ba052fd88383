"""Reading a clip's entry in a manifest of any release."""

from collections.abc import Mapping
from typing import Any


def leaks_through_sweeps(entry: Mapping[str, Any]) -> bool:
    """Whether the fit read the sweeps next to its held-out frames, as release 0.1 did."""
    return bool(entry["held_out"] and entry.get("sweeps_read") and "sweeps_held_out" not in entry)


def leak_warning(root: object) -> str:
    return (
        f"{root}: was made by simgen 0.1, whose fit read the sweeps next to each held-out frame, "
        "so its scores are too good. Run its recipe again with --force."
    )
