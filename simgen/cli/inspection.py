"""What `simgen inspect` prints."""

import textwrap
from collections.abc import Iterator
from typing import Any

from simgen.cli.summaries import aligned, counted

Description = dict[str, Any]


def as_text(description: Description) -> str:
    if "scenes" not in description:  # a cloud or a sensor file
        return "\n".join(
            aligned([(f"{key}:", _plain(value)) for key, value in description.items()])
        )
    scenes = description["scenes"]
    title = f"{description['path']}: {description['format']}, {counted(len(scenes), 'scene')}"
    return "\n\n".join([title, *("\n".join(_scene(scene)) for scene in scenes)])


def _plain(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_plain, value))
    return f"{round(value, 3):.10g}" if isinstance(value, float) else str(value)


def _scene(scene: Description) -> Iterator[str]:
    rings = "no rings" if scene["rings"] is None else counted(scene["rings"], "ring")
    yield (
        f"{scene['name']}{' (synthetic)' * scene['synthetic']}: "
        f"{counted(scene['frames'], 'frame')} ({scene['first_frame']} to {scene['last_frame']}), "
        f"{scene['labelled_frames']} labelled, {rings}, {counted(len(scene['actors']), 'object')}"
    )
    yield (
        f"  {scene['points_per_scan']:,} points a scan, from {scene['sensor_height_m']:.2f} m "
        f"above the road, over {scene['drive_m']:,.1f} m in {scene['duration_s']:,.1f} s"
    )
    if scene["agreement"] is None:
        yield "  agreement: unknown, as no two scans could be compared"
    else:
        yield f"  agreement: {scene['agreement']:.2f} under its poses, where odometry has 1"
    if scene["fault"]:
        yield textwrap.fill(
            f"FAULT: {scene['fault']}",
            100,
            initial_indent="  ",
            subsequent_indent="    ",
            break_on_hyphens=False,
        )
    guesses = [(g["subject"], g["value"], g["basis"], g["key"]) for g in scene["guesses"]]
    header = [("read as", "", "basis", "key to overrule it")] * bool(guesses)
    yield from (f"  {line}" for line in aligned(header + guesses))
    line = "  camera {name}: {images} images of {size_px[0]} x {size_px[1]}, yaw {yaw_deg} deg"
    yield from (line.format_map(camera) for camera in scene["cameras"])
    actors = [
        (
            actor["id"],
            actor["class"],
            "moves" if actor["moving"] else "stands",
            f"frames {actor['first_frame']} to {actor['last_frame']}",
        )
        for actor in scene["actors"]
    ]
    yield from (f"  {line}" for line in aligned(actors))
