"""Checks arguments and gives them their C form.

ctypes alone would cut a string at a NUL, wrap an integer around, and take a number for an address.
Messages name the parameter and never its value, which may be a secret."""

import ctypes
import operator
import os
from collections.abc import Iterable
from typing import TypeAlias

from ._errors import InvalidError

Text: TypeAlias = str | bytes
Path: TypeAlias = str | os.PathLike[str] | os.PathLike[bytes]
Data: TypeAlias = bytes | bytearray | memoryview
Option: TypeAlias = tuple[bytes, bytes | None]  # the arguments of ismr_set_option


def wrong_type(what: str, wanted: str, value: object) -> TypeError:
    return TypeError(f"{what} must be {wanted}, not {type(value).__name__}")


def encode(what: str, value: object) -> bytes:
    if isinstance(value, bytes):
        return value
    if not isinstance(value, str):
        raise wrong_type(what, "str or bytes", value)
    try:
        return value.encode("utf-8", "surrogateescape")
    except UnicodeEncodeError:
        raise InvalidError(f"{what} holds half of a surrogate pair") from None


def text(what: str, value: object) -> bytes:
    encoded = encode(what, value)
    if b"\0" in encoded:
        raise InvalidError(f"{what} holds a NUL")
    return encoded


def optional_text(what: str, value: object) -> bytes | None:
    return None if value is None else text(what, value)


def path(what: str, value: object) -> bytes:
    if not isinstance(value, (str, os.PathLike)):
        raise wrong_type(what, "a path", value)
    try:
        encoded = os.fsencode(value)
    except UnicodeEncodeError:
        raise InvalidError(f"{what} does not fit the file system's encoding") from None
    if not encoded:
        raise InvalidError(f"{what} is an empty path")
    return text(what, encoded)


def several(what: str, values: object) -> list[object]:
    # A lone string is iterable too, and would be taken letter by letter.
    if isinstance(values, (str, bytes, bytearray)) or not isinstance(values, Iterable):
        raise wrong_type(what, "a list or another iterable", values)
    return list(values)


def texts(what: str, values: object) -> list[bytes]:
    return [text(f"each of {what}", value) for value in several(what, values)]


def strings(values: list[bytes]) -> ctypes.Array[ctypes.c_char_p]:
    """An array that ends with NULL."""
    return (ctypes.c_char_p * (len(values) + 1))(*values)


def number(what: str, value: object, least: int = 0, most: int = 2**63 - 1) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise wrong_type(what, "an integer", value)
    whole = operator.index(value)
    if not least <= whole <= most:
        raise InvalidError(f"{what} must be from {least} to {most}")
    return whole


def count(what: str, value: object, most: int = 2**63 - 1) -> int:
    """For a struct's member, in which 0 asks for the default."""
    return 0 if value is None else number(what, value, 1, most)


def switch(what: str, value: object) -> bool:
    # Anything else is refused, since "no" is true and some switches give up data.
    if not isinstance(value, bool):
        raise wrong_type(what, "True or False", value)
    return value


def data(what: str, value: object) -> bytes:
    if not isinstance(value, (bytes, bytearray, memoryview)):
        raise wrong_type(what, "bytes", value)
    return bytes(value)


def privacy(private: object) -> bytes | None:
    if isinstance(private, bool):
        return b"auto" if private else None
    if not isinstance(private, str):
        raise wrong_type("private", "True, False or the name of a scheme", private)
    return text("private", private)


def _option_name(keyword: str) -> bytes:
    return keyword.replace("_", "-").encode()


def switch_options(**values: object) -> list[Option]:
    return [(_option_name(what), None) for what, value in values.items() if switch(what, value)]


def text_options(**values: object) -> list[Option]:
    given = [(what, value) for what, value in values.items() if value is not None]
    return [(_option_name(what), text(what, value)) for what, value in given]


def number_options(**values: object) -> list[Option]:
    given = [(what, value) for what, value in values.items() if value is not None]
    return [(_option_name(what), b"%d" % number(what, value)) for what, value in given]
