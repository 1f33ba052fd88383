"""Lists files in natural order, whatever their case, and skips hidden ones."""

import re
from pathlib import Path

CLOUD_SUFFIXES = (".pcd", ".ply", ".bin", ".npy")


def entries(folder: Path) -> list[Path]:
    """What a folder shows, with 9 before 10. Nothing, if it is no folder or cannot be read."""
    try:
        found = [path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX"))]
    except OSError:
        return []
    return sorted(found, key=_natural)


def subfolders(folder: Path) -> list[Path]:
    return [path for path in entries(folder) if path.is_dir()]


def numbered(folder: Path, suffix: str) -> dict[int, Path]:
    """The files whose whole name is a number, by that number."""
    files = (file for file in entries(folder) if file.suffix.lower() == suffix)
    return {int(file.stem): file for file in files if re.fullmatch("[0-9]+", file.stem)}


def named(path: Path) -> Path:
    """The path in a form that has a name and parents, which `.` and `..` lack."""
    return path.resolve() if path.name in ("", "..") else path.absolute()


def _natural(path: Path) -> tuple[list[str | int], str]:
    parts = re.split("([0-9]+)", path.name.casefold())
    return [int(part) if at % 2 else part for at, part in enumerate(parts)], path.name
