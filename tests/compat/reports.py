"""Whether a program that reads one release's JSON can read another's."""


def losses(old, new, path=""):
    """Where `new` lacks a field of `old`, or gives it another type. Values may differ."""
    if type(old) is not type(new):
        yield f"{path} was {type(old).__name__}, and is {type(new).__name__}"
    elif isinstance(old, dict):
        for name, value in old.items():
            if name in new:
                yield from losses(value, new[name], f"{path}.{name}")
            else:
                yield f"{path}.{name} is gone"
    elif isinstance(old, list) and len(old) == len(new):
        for pair in zip(old, new):
            yield from losses(*pair, f"{path}[]")
    elif isinstance(old, list):
        # A list such as a daemon's history may have another length, so each old item need only
        # match some item of the new list.
        for item in old:
            candidates = [list(losses(item, other, f"{path}[]")) for other in new]
            yield from min(candidates, key=len, default=[f"{path} is empty"])
    elif isinstance(old, bytes) and old != new:
        yield f"{path} gave the data {old!r}, and gives {new!r}"
