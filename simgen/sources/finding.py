"""A fault that a check has found in a source, with the keys that mend it."""

import json
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Finding:
    cause: str  # whole sentences, like the next
    otherwise: str = ""  # the remedy where no key helps, or another one beside the keys
    keys: dict[str, object] = field(default_factory=dict)
    stops_job: bool = True  # or else only its scene is lost, as one whose fit fails

    def text(self, as_options: bool = False) -> str:
        """`as_options` is for the commands that have no recipe."""
        values = {k: v if isinstance(v, str) else json.dumps(v) for k, v in self.keys.items()}
        remedy = " and ".join(f"`{key}: {value}`" for key, value in values.items())
        options = " ".join(f"--set {key}={value}" for key, value in values.items())
        if remedy:
            remedy = f"Give the source {remedy}{f', with {options}' * as_options}."
        return " ".join(filter(None, [self.cause, remedy, self.otherwise]))
