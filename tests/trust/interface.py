"""The public interface as data: ``python -m tests.trust.interface > tests/trust/released/NAME.json``."""

import inspect
import json

import cuminc


def parameters(function):
    """Each parameter as its name, its kind and the text of its default."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # An exception class.
        return []
    return [
        [own.name, own.kind.name, None if own.default is own.empty else repr(own.default)]
        for own in found
        if own.name != "self" and not own.name.startswith("_")
    ]


def members(kind):
    for name in dir(kind):
        owner = next(base for base in kind.__mro__ if name in vars(base))
        if name.startswith(("_", "set_")) or not owner.__module__.startswith("cuminc"):
            continue
        member = getattr(kind, name)
        yield name, parameters(member) if callable(member) else []


def interface(module=cuminc):
    """The parameters of every public name; none for one that cannot be called."""
    found = {}
    for name in module.__all__:
        item = getattr(module, name)
        path = f"{module.__name__}.{name}"
        if inspect.ismodule(item):
            found |= interface(item)
            continue
        found[path] = parameters(item) if callable(item) else []
        if inspect.isclass(item):
            found |= {f"{path}.{member}": own for member, own in members(item)}
    return found


def breaks(released, current):
    """The ways in which a call that suited ``released`` could fail, or mean something else."""
    by_name = {own[0]: own for own in current}
    positional = [own for own in released if own[1].startswith("POSITIONAL")]
    if current[: len(positional)] != positional:
        yield "its positional parameters changed"
    for name, kind, default in released:
        if kind.startswith("VAR"):
            if kind not in [own[1] for own in current]:
                yield f"*{name} is gone"
        elif name not in by_name:
            yield f"{name} is gone"
        elif by_name[name][2] != default:
            yield f"the default of {name} changed"
    for name, kind, default in current:
        is_new = name not in [own[0] for own in released] and not kind.startswith("VAR")
        if is_new and (default is None or kind != "KEYWORD_ONLY"):
            yield f"the new {name} must be keyword-only, with a default"


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(own)}" for name, own in interface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
