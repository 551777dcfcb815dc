"""Pins the public names and signatures.

A line of the pin is never changed or removed. Run this module to append the lines of new names,
and of signatures that have grown.
"""

import ast
import dataclasses
import importlib
import inspect
import pkgutil
import subprocess
import sys
from functools import cached_property
from pathlib import Path

import pytest

import mqdi
from tests.inputs.entry_points import one_experiment

PINNED = Path(__file__).with_name("public_api.txt")
MODULES = ["mqdi", "mqdi.datasets", "mqdi.plot", "mqdi.rbridge", "mqdi.studies"]
SHARED_ATTRIBUTES = """coef_ intercept_ support_ selected_ selected_terms_ experiments_ quantiles_
    converged_ experiment_weights_ n_dropped_ n_filled_ n_features_in_ feature_names_in_"""
PENALISED = "alpha_ objective_ duality_gap_ n_iter_"
OWN_ATTRIBUTES = {
    "MultiQuantileRegressor": PENALISED,
    "MultiQuantileBIC": f"{PENALISED} path_ criterion_ bic_factor_",
    "MultiQuantileCV": f"{PENALISED} path_ criterion_ criterion_se_ fold_loss_",
    "MultiQuantileSubset": "evidence_ paired_",
    "CombinedAnalysis": "alpha_ paths_ n_iter_ bic_factor_",
}


# Defaults that changed to correct a wrong result. Where the old one was right, it still applies.
CORRECTED = {"method='nid', n_resamples": "method='auto', n_resamples"}


def public_objects():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", getattr(module, name)


def own_members(cls):
    """Public methods and properties, without those that scikit-learn provides."""
    for base in reversed(cls.__mro__):
        for name, member in vars(base).items():
            if isinstance(member, classmethod):
                member = member.__func__
            is_ours = not inspect.isfunction(member) or member.__module__.startswith("mqdi")
            is_member = inspect.isfunction(member) or isinstance(member, property | cached_property)
            if base.__module__.startswith("mqdi") and name[0] != "_" and is_ours and is_member:
                yield name, member


def signature(function):
    if not callable(function):
        return ""
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


def describe_api():
    lines = []
    for name, value in public_objects():
        # Users call functions and build estimators; results and errors are only handed to them.
        is_called = inspect.isfunction(value) or hasattr(value, "fit")
        lines.append(name + (signature(value) if is_called else ""))
        # A function's result is public even where the name of its class is not.
        result = value if inspect.isclass(value) else value.__annotations__.get("return")
        if inspect.isclass(result) and result.__module__.startswith("mqdi"):
            owner = name if result is value else f"{name}()"
            members = dict(own_members(result))
            if dataclasses.is_dataclass(result):
                members |= {f.name: None for f in dataclasses.fields(result) if f.name[0] != "_"}
            if result is value or result not in dict(public_objects()).values():
                lines += [f"{owner}.{key}{signature(members[key])}" for key in sorted(members)]
    return lines


def read_parameters(line):
    """Return a line's positional and keyword-only parameters, each by name with its default."""
    arguments = ast.parse(f"def f({line.partition('(')[2]}: pass").body[0].args
    padding = [None] * (len(arguments.args) - len(arguments.defaults))
    positional = zip(arguments.args, [*padding, *arguments.defaults], strict=True)
    named = zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)
    found = [{a.arg: d and ast.unparse(d) for a, d in each} for each in (positional, named)]
    return *found, {bool(arguments.vararg) and "*", bool(arguments.kwarg) and "**"} - {False}


def split_line(line):
    """Return the name of a line, and its signature if it has one."""
    name, bracket, rest = line.replace("().", "[].").partition("(")
    return name, bracket + rest


def accepts_calls_of(old, new):
    """Tell whether every call that suits one signature means the same under another."""
    if old == new or not (old and new):
        return old == new
    (old_places, old_names, old_stars), (places, names, stars) = map(read_parameters, (old, new))
    before, after = old_places | old_names, places | names
    return (
        list(places)[: len(old_places)] == list(old_places)
        and old_stars <= stars
        and all(name in after and value in (None, after[name]) for name, value in before.items())
        and all(value is not None for name, value in after.items() if name not in before)
    )


def broken_lines(pinned, current):
    signatures = dict(map(split_line, current))
    corrected = {line: line for line in pinned}
    for before, after in CORRECTED.items():
        corrected |= {line: line.replace(before, after) for line in pinned if before in line}
    return [
        line
        for line, (name, old) in zip(pinned, map(split_line, corrected.values()), strict=True)
        if name not in signatures or not accepts_calls_of(old, signatures[name])
    ]


def record(pin, current):
    pinned = pin.read_text().splitlines()
    if broken := broken_lines(pinned, current):
        raise SystemExit("\n".join(["These promises would break; nothing is recorded:", *broken]))
    pin.write_text("\n".join([*pinned, *(line for line in current if line not in pinned)]) + "\n")


def test_every_pinned_line_still_holds():
    assert broken_lines(PINNED.read_text().splitlines(), describe_api()) == []


def test_new_public_names_are_recorded():
    assert set(describe_api()) - set(PINNED.read_text().splitlines()) == set()


@pytest.mark.parametrize(
    "changed",
    [
        "m.g(X, y, *, top=5)",
        "m.f(y, X, *, top=5)",
        "m.f(X, y, *, top=6)",
        "m.f(X, y, *, top)",
        "m.f(X, y)",
        "m.f(X, *, y, top=5)",
        "m.f(X, y, *, top=5, new)",
        "m.f",
    ],
)
def test_recording_refuses_a_changed_or_removed_line(changed, tmp_path):
    pin = tmp_path / "pin.txt"
    pin.write_text("m.f(X, y, *, top=5)\n")
    with pytest.raises(SystemExit, match="would break"):
        record(pin, [changed])
    assert pin.read_text() == "m.f(X, y, *, top=5)\n"


def test_recording_appends_what_has_grown(tmp_path):
    pin = tmp_path / "pin.txt"
    pin.write_text("m.f(X, y, *, top=5)\nm.f().size\n")
    record(pin, ["m.f(X, y=None, *, new=1, top=5)", "m.f().size", "m.g"])
    assert pin.read_text().splitlines() == [
        "m.f(X, y, *, top=5)",
        "m.f().size",
        "m.f(X, y=None, *, new=1, top=5)",
        "m.g",
    ]


def test_every_other_module_is_private():
    found = [each.name for each in pkgutil.walk_packages(mqdi.__path__, "mqdi.")]
    assert sorted(name for name in found if "._" not in name) == MODULES[1:]


def test_importing_the_package_is_enough_to_reach_its_modules():
    subprocess.run([sys.executable, "-c", f"import mqdi; {', '.join(MODULES)}"], check=True)


@pytest.mark.filterwarnings("ignore:.*at the edge")
@pytest.mark.parametrize("name", OWN_ATTRIBUTES)
def test_the_attributes_of_fitted_models(name):
    model = getattr(mqdi, name)().fit(*one_experiment())
    found = {each for each in dir(model) if each.endswith("_") and not each.startswith("_")}
    assert found >= {*SHARED_ATTRIBUTES.split(), *OWN_ATTRIBUTES[name].split()}


def test_public_names_have_docstrings():
    assert [name for name, value in public_objects() if not value.__doc__] == []


if __name__ == "__main__":
    record(PINNED, describe_api())
