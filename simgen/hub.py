"""Pretrained models from the Hugging Face hub or from a folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pickle import UnpicklingError
from typing import Any

from simgen.arrays import Array
from simgen.errors import RecipeError


@contextmanager
def loading(key: str, name: str, remedy: str) -> Iterator[Any]:
    """Gives the `transformers` module. Any error within is blamed on the model under this key."""
    if find_spec("transformers") is None:
        raise RecipeError(
            key,
            f"'{name}' needs transformers, which is not installed. In simgen's checkout, "
            f'run `pip install ".[image]"`. {remedy}',
            name,
        )
    import transformers

    transformers.logging.set_verbosity_error()  # it would list the weights that go unused
    transformers.logging.disable_progress_bar()
    try:
        yield transformers
    except UnpicklingError as error:  # torch's own message advises loading it unsafely
        cause = "its weights file is damaged, or holds more than tensors"
        raise RecipeError(key, f"'{name}' cannot be used ({cause}). {remedy}", name) from error
    except Exception as error:  # the hub, the weights and each model have errors of their own
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        raise RecipeError(key, f"'{name}' cannot be used ({cause}). {remedy}", name) from error


def weights(model: Any) -> list[Array]:
    return [tensor.numpy(force=True) for tensor in model.state_dict().values()]
