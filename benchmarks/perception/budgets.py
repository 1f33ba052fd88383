"""How long a bench may take."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Budget:
    name: str
    steps: dict[str, int]  # of every row, by model
    test_frames: int | None  # the most that one test set keeps
    stock: bool = False  # mmdet3d's own sizes and schedules, not reduced ones


MODELS = ("cylinder3d", "rangenet", "centerpoint")
_BUDGETS = (
    Budget("smoke", dict.fromkeys(MODELS, 20), test_frames=4),
    Budget("cpu", {"cylinder3d": 3600, "rangenet": 4000, "centerpoint": 3400}, test_frames=120),
    Budget("paper", dict.fromkeys(MODELS, 25_000), test_frames=None, stock=True),
)
BUDGETS = {budget.name: budget for budget in _BUDGETS}
