"""The rows of a table: what each is trained on."""

import re
from dataclasses import dataclass

from simgen.errors import SimgenError

_SIZE = re.compile(r"real([0-9]{1,9}(?:\.[0-9]{1,6})?)(k|%|)")


@dataclass(frozen=True)
class Row:
    sim: bool
    real: str | None  # a size, such as `real1k` or `real10%`

    @property
    def name(self) -> str:
        return "+".join(filter(None, ["sim" * self.sim, self.real]))

    def real_count(self, available: int) -> int:
        if self.real is None:
            return 0
        amount, is_share = _amount(self.real)
        return min(available, max(1, round(amount * available if is_share else amount)))


_TABLE = Row(False, "real10%"), Row(False, "real100%"), Row(True, None), Row(True, "real10%")


def choose_rows(pretrain: str | None, finetune: str | None, table: bool) -> list[Row]:
    """The asked rows, each after its real-only baseline."""
    if pretrain not in (None, "sim"):
        raise SimgenError(
            f"--pretrain: unknown value '{pretrain}'. It takes only `sim`. Name the dataset with "
            "--sim."
        )
    if finetune is not None:
        _amount(finetune)
    rows = list(_TABLE) if table else []
    if pretrain or finetune:
        rows += [Row(False, finetune or "real100%"), Row(bool(pretrain), finetune)]
    if not rows:
        raise SimgenError(
            "There is nothing to train. Give --table, or --pretrain sim, or --finetune real1k, or "
            "the last two together."
        )
    return list(dict.fromkeys(rows))


def _amount(size: str) -> tuple[float, bool]:
    """The number of frames or else their share, and whether it is the share."""
    if match := _SIZE.fullmatch(size):
        amount = float(match[1]) * {"": 1, "k": 1000, "%": 0.01}[match[2]]
        if 0 < amount <= 1 if match[2] == "%" else amount >= 1:
            return amount, match[2] == "%"
    raise SimgenError(
        f"--finetune: '{size}' is no size. Give a number of real frames, as in real200 or real1k, "
        "or their share up to 100%, as in real10%."
    )
