"""Files of poses: columns by their header, or else KITTI's, TUM's, ROS 2's or 4x4 matrices."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from simgen.arrays import Floats
from simgen.errors import SimgenError
from simgen.log.euler import euler_rotations
from simgen.log.guess import Guess
from simgen.log.header import Group, Header, metres_per
from simgen.log.poses import assemble
from simgen.log.table import TextTable, is_value, read_table
from simgen.log.textfile import checked_rigid
from simgen.log.timestamps import (
    Timestamps,
    column_times,
    frame_numbers,
    is_split_time,
    named_times,
    split_times,
)

_FORMS = (
    "Give the 12 of a 3x4 matrix (KITTI), the 16 of a 4x4 one, or `t x y z qx qy qz qw` (TUM), "
    "or name the columns in a header such as `time,x,y,z,roll,pitch,yaw`."
)
_W_FIRST = re.compile(r"w\W+\S*[xi]\W+\S*[yj]\W+\S*[zk]\W*$|\bq_?w\W+q_?x\b", re.IGNORECASE)
_LAST_ROW = (0.0, 0.0, 0.0, 1.0)


@dataclass(frozen=True, eq=False)
class PoseFile:
    path: Path
    poses: Floats  # (N, 4, 4)
    form: str  # for its user to read
    times: Timestamps | None = None
    numbers: list[int] | None = None  # each pose's frame, all different
    assumed: tuple[Guess, ...] = ()

    @property
    def guesses(self) -> tuple[Guess, ...]:
        times = [self.times.guess("pose times")] if self.times else []
        form = Guess("poses", f"{self.path.name}, {self.form}", "given", "poses")
        return form, *times, *self.assumed


def read_pose_file(path: Path) -> tuple[Floats, Floats | None]:
    """(N, 4, 4) poses, and their times in seconds if the file has any."""
    file = open_pose_file(path)
    return file.poses, file.times.seconds if file.times else None


def open_pose_file(
    path: Path, time_unit: str | None = None, angle_unit: str | None = None
) -> PoseFile:
    table = read_table(path, "poses")
    headers = [Header(names) for names in table.headers()]
    for header in headers:
        if file := _by_header(table, header, time_unit, angle_unit):
            return file
    for header in headers:
        if len(geodetic := header.geodetic()) > 1:
            raise SimgenError(
                f"{path}: '{geodetic[0].text}' and '{geodetic[1].text}' are latitude and "
                "longitude, but poses must be in metres. Project them, as to UTM, and name the "
                "columns x, y and z."
            )
    try:
        return _by_count(table.packed(), time_unit)
    except SimgenError as error:
        if not any(header.positions() for header in headers):
            raise
        raise SimgenError(
            f"{path}: its header names a position, but no rotation that simgen knows. Name the "
            "columns `qx qy qz qw`, `roll pitch yaw` or `r11` to `r33`."
        ) from error


def _by_header(
    table: TextTable, header: Header, time_unit: str | None, angle_unit: str | None
) -> PoseFile | None:
    """None, unless the header names both a position and a rotation."""
    matrix, angles = header.matrix(), header.angles()
    quaternions, numbered = header.quaternions(), header.numbered_quaternion()
    positions = [matrix[1]] if matrix and matrix[1] else header.positions()
    if not positions or not (matrix or quaternions or numbered or {"yaw", "heading"} & set(angles)):
        return None
    for rivals in (positions, quaternions):
        if len(rivals) > 1:
            raise SimgenError(
                f"{table.path}: both '{rivals[0][0].text}' and '{rivals[1][0].text}' could be the "
                "LiDAR's pose. Keep the columns of only one."
            )
    table.check_width(least=len(header.names))
    positions_m, assumed = np.zeros((len(table.rows), 3)), []
    positions_m[:, : len(positions[0])] = _values(table, positions[0])
    unit = next((heading for heading in positions[0] if heading.unit), positions[0][0])
    positions_m[:, : len(positions[0])] *= [metres_per(h if h.unit else unit) for h in positions[0]]
    if quaternions:
        used, rotations = quaternions[0], _rotations(table, _values(table, quaternions[0]))
    elif matrix:
        used, rotations = matrix[0], _values(table, matrix[0]).reshape(-1, 3, 3)
    elif numbered:
        used = _upright_order(table, numbered)
        rotations = _rotations(table, _values(table, used))
        assumed.append(Guess("quaternion's w", f"the column '{used[3].text}'", "measured"))
    else:
        used = tuple(angles.values())
        rotations, guess = euler_rotations(table, angles, positions_m, angle_unit)
        assumed.append(guess)
    groups = header.times()
    return PoseFile(
        table.path,
        checked_rigid(table.path, table.lines, assemble(rotations, positions_m)),
        f"by its header, from '{positions[0][0].text}' to '{used[-1].text}'",
        named_times(table, groups, time_unit, positions_m) if groups else None,
        frame_numbers(table, header),
        tuple(assumed),
    )


def _values(table: TextTable, group: Group) -> Floats:
    return table.floats(heading.column for heading in group)


def _upright_order(table: TextTable, group: Group) -> Group:
    """`q0` is w by custom and so is `q4`, unless the vehicle would then lie on its back."""
    squares = np.mean(_values(table, group) ** 2, axis=0)
    tilt_if_first, tilt_if_last = squares[1] + squares[2], squares[0] + squares[1]
    margin = 0.01 if group[0].words[-1] == "0" else -0.01
    return (*group[1:], group[0]) if tilt_if_first < tilt_if_last + margin else group


def _rotations(table: TextTable, quaternions: Floats, remedy: str = "Correct the line.") -> Floats:
    if len(wrong := np.flatnonzero(np.abs(np.linalg.norm(quaternions, axis=1) - 1) > 0.01)):
        raise table.error(wrong[0], f"its rotation is no unit quaternion. {remedy}")
    return np.asarray(Rotation.from_quat(quaternions).as_matrix())


def _by_count(table: TextTable, time_unit: str | None) -> PoseFile:
    """The form that has this many values to a line."""
    if table.width in (1, 4) and len(table.rows) > 2 and len(table.rows[1]) == 4:
        table = _one_matrix_to_a_row(table)
    texts = [at for at, cell in enumerate(table.rows[0]) if not is_value(cell)]
    if texts in ([2], [2, 3]) and table.width >= texts[-1] + 8 and table.counts(1):
        file = _with_quaternions(table, texts[-1] + 1, "as `ros2 topic echo --csv` writes them")
        return replace(file, times=split_times(table, 0, 1, "ns"))
    if table.width in (7, 8, 9):
        keys = table.width - 7
        file = _with_quaternions(table, keys, f"as `{'t ' * bool(keys)}x y z qx qy qz qw`")
    elif table.width in (12, 13, 14, 16, 17, 18):
        keys = table.width % 4
        file = _with_matrices(table, keys)
    else:
        raise table.error(0, f"has {table.width} values. {_FORMS}")
    if not keys:
        return file
    if keys == 2 and is_split_time(table, 0):
        return replace(file, times=split_times(table, 0, 1, "ns"))
    numbers = table.counts(0)
    if numbers and (len(set(numbers)) < len(numbers) or max(numbers) >= 10**6):
        numbers = None
    if keys == 2 and numbers is None:
        raise table.error(0, f"has {table.width} values, and starts with no frame number. {_FORMS}")
    # Before a matrix, small steps are frame numbers. In TUM's form they may as well be seconds.
    if keys == 1 and numbers and table.width != 8 and np.diff(sorted(numbers)).min(initial=20) < 20:
        return replace(file, numbers=numbers)
    times = column_times(table, keys - 1, time_unit, file.poses[:, :3, 3])
    return replace(file, times=times, numbers=numbers if keys == 2 else None)


def _with_quaternions(table: TextTable, first: int, form: str) -> PoseFile:
    if any(_W_FIRST.search(heading) for heading in table.headings):
        raise SimgenError(
            f"{table.path}: its header puts qw first, but does not name each of the {table.width} "
            "columns. Name them all, as in `t x y z qw qx qy qz`."
        )
    table.check_width()
    values = table.floats(range(first, first + 7))
    poses = assemble(_rotations(table, values[:, 3:], _FORMS), values[:, :3])
    order = Guess("quaternion order", "xyzw", "assumed", "quaternion_order")
    return PoseFile(table.path, poses, form, assumed=(order,))


def _with_matrices(table: TextTable, first: int) -> PoseFile:
    table.check_width()
    poses = table.floats(range(first, table.width)).reshape(len(table.rows), -1, 4)
    form = f"as {poses.shape[1]}x4 matrices"
    if poses.shape[1] == 4:
        by_rows, by_columns = (
            np.isclose(last, _LAST_ROW, atol=1e-6).all(axis=1)
            for last in (poses[:, 3], poses[:, :, 3])
        )
        if by_columns.sum() > by_rows.sum():
            poses, by_rows, form = poses.swapaxes(1, 2), by_columns, f"{form}, column by column"
        if not by_rows.all():
            raise table.error(
                int(by_rows.argmin()), f"its 16 values are no matrix that ends in 0 0 0 1. {_FORMS}"
            )
    poses = assemble(poses[:, :3, :3], poses[:, :3, 3])
    return PoseFile(table.path, checked_rigid(table.path, table.lines, poses), form)


def _one_matrix_to_a_row(table: TextTable) -> TextTable:
    """Matrices of three or four lines, each perhaps below a line with its time or number."""
    keyed = int(table.width == 1)
    block = table.part(range(keyed, min(keyed + 4, len(table.rows))))
    whole = len(block.rows) == 4 and len(block.rows[3]) == 4
    if whole:
        values = block.floats(range(4))
        whole = np.allclose(values[3], _LAST_ROW) or np.allclose(values[:, 3], _LAST_ROW)
    height = keyed + 3 + whole
    if len(table.rows) % height:
        raise table.error(-1, f"has 4 values, but ends no matrix of {height} lines. {_FORMS}")
    starts = range(0, len(table.rows), height)
    rows = [[cell for row in table.rows[at : at + height] for cell in row] for at in starts]
    return replace(table.part(starts), rows=rows)
