"""What was decided about a log that its files leave open. `simgen inspect` shows it."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Guess:
    subject: str  # such as "spin direction"
    value: str  # as a person would read it, with its unit
    basis: Literal["measured", "assumed", "given"]  # given: by the format or by a key
    key: str = ""  # the source's key that overrules it
    warning: str = ""  # a sentence, only where the log is unusual enough that its user must know
    refusal: str = ""  # the cause and the remedy, where no run may go on unless `key` is given
