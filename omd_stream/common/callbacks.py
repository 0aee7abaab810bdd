"""Calling a user's code from inside a stream."""

import logging
from collections.abc import Callable
from typing import TypeVar

log = logging.getLogger(__name__)

Value = TypeVar("Value")


def notify(callback: Callable[[Value], object] | None, value: Value) -> None:
    """A callback that fails is logged, and the stream goes on."""
    try:
        if callback is not None:
            callback(value)
    except Exception as error:
        log.exception("the callback failed on %s: %r", value, error)
