"""What the commands print when they are done."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from simgen.files import readable_size


def of_dataset(folder: Path, manifest: dict[str, Any]) -> str:
    frames, scenes = counted(manifest["frames"], "frame"), counted(len(manifest["clips"]), "scene")
    return f"Wrote {frames} in {scenes} as {manifest['dataset_format']} to {_short(folder)}"


def of_run(folder: Path, manifest: dict[str, Any], seconds: float) -> str:
    clips = manifest["clips"]
    scenes = {(clip["source"], clip["source_scene"]): clip["synthetic"] for clip in clips}
    origin = "synthetic" if all(scenes.values()) else "source"
    labelled = sum(clip["frames"] for clip in clips if clip["labelled"])
    other = "semantickitti" if manifest["dataset_format"] == "nuscenes" else "nuscenes"
    bench = "  or: simgen bench --model cylinder3d --pretrain sim --finetune real1k"
    return "\n".join(
        [
            f"{of_dataset(folder, manifest)} in {seconds:.0f} s.",
            f"  From:    {counted(len(scenes), f'{origin} scene')}",
            f"  Labels:  {counted(labelled, 'frame') if labelled else 'none, as none were read'}",
            f"  Objects: {sum(len(clip['inserted']) for clip in clips):,} inserted",
            f"  Report:  {_short(folder / 'report.html')}",
            f"Next: simgen convert {shlex.quote(_short(folder))} --to {other}",
            *([bench] if any(clip["labels_read"] and clip["held_out"] for clip in clips) else []),
        ]
    )


def of_cache(folder: Path, entries: Sequence[dict[str, Any]]) -> str:
    rows = [
        (e["name"], e["scene"], readable_size(e["bytes"]), e["made"], "outdated" * e["outdated"])
        for e in entries
    ]
    table = aligned([("entry", "scene", "size", "made", ""), *rows]) if rows else []
    lines = [*table, f"{of_entries(entries)} in {folder}"]
    if outdated := [entry for entry in entries if entry["outdated"]]:
        lines.append(
            f"Outdated: {of_entries(outdated)}. Remove with `simgen cache clear outdated`."
        )
    return "\n".join(lines)


def of_entries(entries: Sequence[dict[str, Any]]) -> str:
    size = readable_size(sum(entry["bytes"] for entry in entries))
    return f"{len(entries):,} {'entry' if len(entries) == 1 else 'entries'}, {size}"


def aligned(rows: Sequence[tuple[str, ...]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _short(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
