"""The public interface as data: ``python -m tests.trust.interface > tests/trust/released/NAME.json``."""

import inspect
import json

import cuminc

_METRICS = (
    "auc brier_score calibration calibration_curve compare concordance "
    "integrated_brier_score ipa net_benefit roc_curve"
)
_OF_METRICS = (
    "sample_weight cluster censoring_group censoring_covariates small_sample conf_level n_jobs"
)
#: What a release took as ``**options``, which its signatures do not show.
OPTIONS = {f"cuminc.metrics.{name}": _OF_METRICS for name in _METRICS.split()} | {
    "cuminc.AalenJohansen.plot": "times limits risk_table mask_below ax",
    "cuminc.Histories.from_event_times": "states transitions time_tolerance",
    "cuminc.Outcome.from_dates": "subject censored causes at_risk_on_entry time_tolerance missing",
    "cuminc.Outcome.from_event_times": "entry subject at_risk_on_entry time_tolerance missing",
    "cuminc.metrics.total_risk": "cause strata offset",
}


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
        yield name, getattr(kind, name)


def public_items(module=cuminc):
    """Every public name in full, with what it stands for."""
    for name in module.__all__:
        item = getattr(module, name)
        path = f"{module.__name__}.{name}"
        if inspect.ismodule(item):
            yield from public_items(item)
            continue
        yield path, item
        if inspect.isclass(item):
            yield from ((f"{path}.{member}", own) for member, own in members(item))


def interface():
    """The parameters of every public name; none for one that cannot be called."""
    return {name: parameters(item) if callable(item) else [] for name, item in public_items()}


def spelt_out(name, released, current):
    """``released`` without its ``**options``, if ``current`` names all that those took."""
    if name not in OPTIONS or not set(OPTIONS[name].split()) <= {own[0] for own in current}:
        return released
    return [own for own in released if own[1] != "VAR_KEYWORD"]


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
