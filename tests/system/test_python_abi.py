"""The Python package's declarations are those of ismr.h. The compiler is the judge."""

import ctypes
import subprocess

import pytest
from python_support import load

from compat.header import STRUCT, fields, require, without_comments
from harness import ROOT

pytestmark = pytest.mark.plain

HEADER = (ROOT / "client/lib/ismr.h").read_text()
SIMPLE = {
    "c": "char", "i": "int", "I": "unsigned", "l": "long", "L": "unsigned long",
    "d": "double", "z": "char *", "P": "void *",
}


def function_type(result, parameters):
    return f"__typeof__({c_type(result)} ({', '.join(map(c_type, parameters)) or 'void'}))"


def c_type(kind):
    if kind is None:
        return "void"
    if issubclass(kind, ctypes.Structure):
        return kind.__name__
    if issubclass(kind, ctypes._Pointer):
        return f"{c_type(kind._type_)} *"
    if issubclass(kind, ctypes._CFuncPtr):
        return f"{function_type(kind._restype_, kind._argtypes_)} *"
    return SIMPLE[kind._type_]


def same_type(expression, declared, name):
    return require(f"__builtin_types_compatible_p(__typeof__({expression}), {declared})", name)


def structs(abi):
    return [kind for kind in vars(abi).values() if "_fields_" in getattr(kind, "__dict__", ())]


def assertions(ismr):
    abi = ismr._abi
    for name, (result, *parameters) in abi.FUNCTIONS.items():
        yield same_type(name, function_type(result, parameters), name)
    for kind in structs(abi):
        name = kind.__name__
        yield require(f"sizeof({name}) == {ctypes.sizeof(kind)}", name)
        for field, member in kind._fields_:
            yield require(f"offsetof({name}, {field}) == {getattr(kind, field).offset}", field)
            yield same_type(f"(({name} *)0)->{field}", c_type(member), field)

    constants = {name: value for name, value in vars(abi).items() if name.startswith("ISMR_")}
    constants |= {f"ISMR_PASSPHRASE_{use.name}": use.value for use in ismr.PassphraseUse}
    constants |= {
        "ISMR_NOT_FOUND": ismr.NotFoundError.code,
        "ISMR_INVALID": ismr.InvalidError.code,
        "ISMR_UNAVAILABLE": ismr.UnavailableError.code,
        "ISMR_CORRUPT": ismr.CorruptError.code,
        "ISMR_DENIED": ismr.DeniedError.code,
    }
    for name, value in constants.items():
        yield require(f"{name} == {value}", name)


def complaints(header):
    # ctypes knows nothing of const, so it is taken out of the header.
    lines = ["#include <stddef.h>", "#include <stdint.h>", "#define const", header]
    source = "\n".join([*lines, *assertions(load())])
    command = ["cc", "-std=gnu11", "-fsyntax-only", "-x", "c", "-"]
    return subprocess.run(command, input=source, capture_output=True, text=True).stderr


def test_the_declarations_match_the_header():
    assert complaints(HEADER) == ""
    declared = dict(STRUCT.findall(without_comments(HEADER)))
    for kind in structs(load()._abi):
        assert [name for name, _ in kind._fields_] == fields(declared[kind.__name__])


@pytest.mark.parametrize(
    "old, new, name",
    [
        ("int64_t previous_rows", "uint64_t previous_rows", "previous_rows"),
        ("uint64_t done, total", "uint64_t total, done", "done"),
        ("const char *name, int force", "const char *name, long force", "ismr_destroy"),
        ("(void *context, uint64_t index", "(void *context, uint32_t index", "ismr_read"),
        ("ISMR_CORRUPT = 4", "ISMR_CORRUPT = 6", "ISMR_CORRUPT"),
    ],
)
def test_a_difference_is_found(old, new, name):
    assert f'failed: "{name}"' in complaints(HEADER.replace(old, new))
