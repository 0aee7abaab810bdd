"""Importing what only an optional extra installs."""

from importlib import import_module
from typing import Any


def require(module: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs the '{extra}' extra ({error}). In the project's folder, run: "
            f"pip install '.[{extra}]' (the package is omd-stream[{extra}])"
        ) from error
