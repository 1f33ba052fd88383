"""What the sections of a recipe are made of."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator


def listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def paired(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value, value]


def rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("the lower bound must come first")
    return pair


def _no_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def form(value: Any) -> str:
    """Picks a union's branch by the value's form, so that an error speaks of that branch alone."""
    if isinstance(value, dict | BaseModel):
        return "<keys>"
    return "<list>" if isinstance(value, list | tuple) else "<value>"


def _three_axes(letters: str) -> str:
    if sorted(letters.translate(str.maketrans("brd", "flu"))) != ["f", "l", "u"]:
        raise ValueError("should be three letters, one each of f or b, l or r, and u or d")
    return letters


Whole = Annotated[int, BeforeValidator(_no_bool)]
Number = Annotated[float, BeforeValidator(_no_bool)]
FrameNumber = Annotated[Whole, Field(ge=0)]
Count = Annotated[Whole, Field(ge=0, le=200)]
Shift = Annotated[Number, Field(ge=-100, le=100)]
Reach = Annotated[Number, Field(ge=0, le=50)]
Length = Annotated[Number, Field(gt=0, le=50)]
Speed = Annotated[Number, Field(ge=0, le=60)]
Trigger = Annotated[Number, Field(ge=0, le=200)]
Angle = Annotated[Number, Field(ge=-180, le=180)]
Axis = Literal["x", "y", "z", "+x", "+y", "+z", "-x", "-y", "-z"]
Axes = Annotated[str, AfterValidator(str.lower), AfterValidator(_three_axes)]
Unit = Literal["m", "cm", "mm", "km", "ft", "in"]
Names = Annotated[tuple[str, ...], BeforeValidator(listed), Field(min_length=1)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _empty_is_default(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        known = {info.alias or name for name, info in cls.model_fields.items()}
        return {key: value for key, value in keys.items() if value is not None or key not in known}
