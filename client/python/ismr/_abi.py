"""Loads libismr, and declares the parts of ismr.h that the package uses, under their C names.

tests/system/test_python_abi.py has the compiler hold every declaration here to the header."""

import ctypes
from ctypes import (
    CFUNCTYPE,
    POINTER,
    Structure,
    c_char,
    c_char_p,
    c_double,
    c_int,
    c_int64,
    c_size_t,
    c_uint,
    c_uint32,
    c_uint64,
    c_void_p,
)
from pathlib import Path
from typing import Any

ISMR_OK = 0
ISMR_DENIED = 5
ISMR_MAX_PASSPHRASE = 1024

_enum = c_uint
_strings = POINTER(c_char_p)


class ismr_text(Structure):
    _fields_ = [("data", POINTER(c_char)), ("size", c_size_t)]


class ismr_progress(Structure):
    _fields_ = [("task", c_char_p), ("done", c_uint64), ("total", c_uint64)]


class ismr_store_options(Structure):
    _fields_ = [
        ("servers", _strings),
        ("scheme", c_char_p),
        ("collude", c_uint),
        ("slots", c_uint64),
        ("slot_size", c_size_t),
    ]


class ismr_stored(Structure):
    _fields_ = [
        ("files", c_uint64),
        ("changed", c_uint64),
        ("removed", c_uint64),
        ("skipped", c_uint64),
        ("sent_bytes", c_uint64),
    ]


class ismr_file(Structure):
    _fields_ = [
        ("name", c_char_p),
        ("type", c_char_p),
        ("target", c_char_p),
        ("size", c_uint64),
        ("mode", c_uint32),
        ("modified", c_int64),
        ("owner", c_int64),
        ("group", c_int64),
    ]


class ismr_table_options(Structure):
    _fields_ = [
        ("servers", _strings),
        ("key_column", c_char_p),
        ("pir", c_char_p),
        ("collude", c_uint),
        ("symmetric", c_int),
        ("ignore_case", c_int),
        ("encoding", c_char_p),
        ("delimiter", c_char_p),
        ("header_line", c_uint64),
    ]


class ismr_published(Structure):
    _fields_ = [
        ("pir", c_char_p),
        ("version", c_uint64),
        ("rows", c_uint64),
        ("stored_bytes", c_uint64),
        ("lookup_bytes", c_uint64),
        ("hint_bytes", c_uint64),
        ("previous_rows", c_int64),
    ]


class ismr_updated(Structure):
    _fields_ = [
        ("version", c_uint64),
        ("written_rows", c_uint64),
        ("deleted_keys", c_uint64),
        ("journal_keys", c_uint64),
        ("folded", c_char_p),
    ]


class ismr_match(Structure):
    _fields_ = [
        ("key", ismr_text),
        ("column_count", c_size_t),
        ("row_count", c_size_t),
        ("columns", POINTER(ismr_text)),
        ("values", POINTER(ismr_text)),
    ]


class ismr_server(Structure):
    _fields_ = [
        ("url", c_char_p),
        ("state", c_char_p),
        ("detail", c_char_p),
        ("epoch", c_uint64),
        ("version", c_uint64),
        ("bad_slots", c_uint64),
        ("first_bad_slot", c_uint64),
        ("repaired_slots", c_uint64),
        ("tls_group", c_char_p),
        ("failures", c_uint),
    ]


class ismr_report(Structure):
    _fields_ = [
        ("name", c_char_p),
        ("kind", c_char_p),
        ("scheme", c_char_p),
        ("epoch", c_uint64),
        ("version", c_uint64),
        ("slots", c_uint64),
        ("stored_bytes", c_uint64),
        ("collude", c_uint),
        ("rotating", c_int),
        ("server_count", c_size_t),
        ("servers", POINTER(POINTER(ismr_server))),
    ]


class ismr_repair_options(Structure):
    _fields_ = [("old_url", c_char_p), ("new_url", c_char_p), ("trust", c_int)]


class ismr(Structure):
    """The handle, whose content is the library's own."""


ismr_progress_fn = CFUNCTYPE(c_int, c_void_p, POINTER(ismr_progress))
ismr_notice_fn = CFUNCTYPE(None, c_void_p, c_char_p)
ismr_change_fn = CFUNCTYPE(None, c_void_p, c_char_p, c_char_p)
ismr_passphrase_fn = CFUNCTYPE(_enum, c_void_p, _enum, POINTER(c_char), POINTER(c_size_t))
ismr_file_fn = CFUNCTYPE(c_int, c_void_p, POINTER(ismr_file))
ismr_slot_fn = CFUNCTYPE(c_int, c_void_p, c_uint64, c_void_p, c_size_t)
ismr_published_fn = CFUNCTYPE(None, c_void_p, POINTER(ismr_published))
ismr_updated_fn = CFUNCTYPE(None, c_void_p, POINTER(ismr_updated))
ismr_match_fn = CFUNCTYPE(c_int, c_void_p, POINTER(ismr_match))
ismr_report_fn = CFUNCTYPE(None, c_void_p, POINTER(ismr_report))

_handle = POINTER(ismr)
_named = (_enum, _handle, c_char_p)  # how most calls begin: a result, the handle and a name

# The type of each function's result, and then those of its parameters.
FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "ismr_version": (c_char_p,),
    "ismr_open": (_handle, c_char_p),
    "ismr_close": (None, _handle),
    "ismr_error": (c_char_p, _handle),
    "ismr_set_timeout": (None, _handle, c_double),
    "ismr_set_option": (*_named, c_char_p),
    "ismr_on_progress": (None, _handle, ismr_progress_fn, c_void_p),
    "ismr_on_notice": (None, _handle, ismr_notice_fn, c_void_p),
    "ismr_on_change": (None, _handle, ismr_change_fn, c_void_p),
    "ismr_on_passphrase": (None, _handle, ismr_passphrase_fn, c_void_p),
    "ismr_id": (_enum, _handle, POINTER(c_char_p)),
    "ismr_traffic": (None, _handle, POINTER(c_uint64), POINTER(c_uint64)),
    "ismr_key_passphrase": (_enum, _handle, c_int),
    "ismr_create": (*_named, POINTER(ismr_store_options)),
    "ismr_put": (*_named, c_char_p, c_char_p),
    "ismr_put_fd": (*_named, c_int, c_char_p),
    "ismr_put_summary": (POINTER(ismr_stored), _handle),
    "ismr_get": (*_named, c_char_p, c_char_p, c_char_p),
    "ismr_get_fd": (*_named, c_char_p, c_int, c_char_p),
    "ismr_list_path": (*_named, c_char_p, ismr_file_fn, c_void_p),
    "ismr_move": (*_named, c_char_p, c_char_p),
    "ismr_remove": (*_named, c_char_p),
    "ismr_write": (*_named, c_uint64, c_void_p, c_size_t),
    "ismr_read": (*_named, POINTER(c_uint64), c_size_t, c_char_p, ismr_slot_fn, c_void_p),
    "ismr_rotate": (*_named, c_int, POINTER(c_uint64)),
    "ismr_publish": (*_named, c_char_p, POINTER(ismr_table_options), ismr_published_fn, c_void_p),
    "ismr_update": (*_named, c_char_p, _strings, c_size_t, ismr_updated_fn, c_void_p),
    "ismr_share": (*_named, POINTER(c_char_p)),
    "ismr_lookup": (*_named, _strings, c_size_t, ismr_match_fn, c_void_p),
    "ismr_status": (*_named, ismr_report_fn, c_void_p),
    "ismr_verify": (*_named, ismr_report_fn, c_void_p),
    "ismr_repair": (*_named, POINTER(ismr_repair_options), ismr_report_fn, c_void_p),
    "ismr_destroy": (*_named, c_int),
}


def _load() -> ctypes.CDLL:
    path = Path(__file__).with_name("libismr.so")
    if not path.exists():
        raise ImportError(f"{path} is missing; install this package with pip, which builds it")
    try:
        # A CDLL releases the interpreter's lock for the whole of each call.
        loaded = ctypes.CDLL(str(path))
    except OSError as error:
        raise ImportError(f"cannot load {path}: {error}; install the library it needs") from None
    for name, (result, *parameters) in FUNCTIONS.items():
        function = getattr(loaded, name)
        function.restype, function.argtypes = result, parameters
    return loaded


library = _load()
