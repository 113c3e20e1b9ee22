"""Whether a later ismr.h keeps all that an earlier one declares.

The compiler is the judge. It gets the later header, then the earlier one's functions and typedefs,
which it refuses if their types differ, and then assertions about each struct and constant."""

import re
import subprocess

STRUCT = re.compile(r"typedef struct (\w+) \{(.*?)\} \1;", re.S)
ENUM = re.compile(r"(?:typedef )?enum(?: \w+)? \{(.*?)\}(?: \w+)?;", re.S)
MACRO = re.compile(r"^#define (ISMR_\w+) (\d.*)", re.M)


def without_comments(header):
    return re.sub(r"/\*.*?\*/|#ifdef __cplusplus.*?#endif", "", header, flags=re.S)


def fields(body):
    return re.findall(r"(\w+)(?:\[\w*\])?\s*[,;]", body)


def frozen_structs(header):
    """The structs whose size a program has compiled in: the ones that it fills and passes, and the
    ones that lie in an array or in another struct. The rest reach a callback through a pointer
    each."""
    structs = dict(STRUCT.findall(header))
    functions = " ".join(re.findall(r"^ISMR_API .*?;", header, re.M | re.S))
    members = " ".join(structs.values())
    return {
        name
        for name in structs
        if re.search(rf"\b{name} ", functions) or re.search(rf"\b{name} \*?(?!const)\w", members)
    }


def require(condition, message):
    return f'_Static_assert({condition}, "{message}");'


def struct_checks(name, body, frozen):
    old = f"struct old_{name}"
    yield f"{old} {{{body}}};"
    for field in fields(body):
        offsets = " == ".join(f"offsetof({each}, {field})" for each in (old, name))
        types = ", ".join(f"__typeof__((({each} *)0)->{field})" for each in (old, name))
        yield require(offsets, f"{name}.{field} has moved")
        yield require(f"__builtin_types_compatible_p({types})", f"{name}.{field} differs")
    if frozen:
        yield require(f"sizeof({old}) == sizeof({name})", f"{name} has another size")


def checks(old):
    # Naming a function before it is declared again shows that the later header has it.
    for function in re.findall(r"^ISMR_API [^(]*?(\w+)\(", old, re.M):
        yield f"__typeof__({function}) *has_{function};"
    for callback in re.findall(r"^typedef [^({;]*?(\w+)\(", old, re.M):
        yield f"{callback} *has_{callback};"
    yield re.sub(r"^#.*", "", ENUM.sub("", STRUCT.sub("", old)), flags=re.M)

    frozen = frozen_structs(old)
    for name, body in STRUCT.findall(old):
        yield from struct_checks(name, body, name in frozen)
    for body in ENUM.findall(old):
        yield f"enum {{{body.replace('ISMR_', 'OLD_ISMR_')}}};"
        for name in re.findall(r"ISMR_\w+", body):
            yield require(f"(int){name} == (int)OLD_{name}", f"{name} has another value")
    for name, value in MACRO.findall(old):
        yield require(f"{name} == {value}", f"{name} has another value")


def changes(old_text, new_text):
    old, new = without_comments(old_text), without_comments(new_text)
    # A frozen struct may not gain a field even in what was padding. That would move nothing, but a
    # program built earlier leaves garbage there.
    frozen, later = frozen_structs(old), dict(STRUCT.findall(new))
    for name, body in STRUCT.findall(old):
        was, now = fields(body), fields(later.get(name, ""))
        if was != (now if name in frozen else now[: len(was)]):
            yield f"{name} had the fields {was}, and has {now}"

    source = "\n".join([new_text, *checks(old)])
    command = ["cc", "-std=c11", "-fsyntax-only", "-x", "c", "-"]
    run = subprocess.run(command, input=source, capture_output=True, text=True)
    if run.returncode != 0:
        yield from re.findall(r"error: (.*)", run.stderr) or [run.stderr]
