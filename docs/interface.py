"""The public interface, as the reference and its test see it. ``python -m docs.interface`` rewrites docs/api."""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

import bayesflood as bf
from bayesflood.files import write_text
from bayesflood.internal import internal_names

# Types that functions return. Their attributes are public, and their constructors and homes are not.
RETURNED = {
    "abc": "results.ABCResult results.ReferenceTable",
    "atsite": "classical.Estimate classical.ExpectedMoments low_outliers.GrubbsBeck kernel.KernelEstimate "
    "kernel.SmoothedQuantiles bayes.ModelAverage",
    "bayesflood": "hierarchical._explanation.SiteExplanation",
    "compare": "comparison.Comparison _verdict.Verdict",
    "decision": "policies.PolicyComparison policies.DynamicPolicy policies.Explanation policies.Representativeness",
    "maxstable": "_pairwise.PairwiseFit",
    "plots": "_frequency.FrequencyData _network.LMomentData _decisions.LossData",
    "regional": "procedure.FittedProcedure lmoment_analysis.Homogeneity canonical.CanonicalCorrelation "
    "estimators.LogLinearModel estimators.LocalModel estimators.AdditiveModel estimators.PursuitModel "
    "estimators.KrigingModel estimators.CopulaModel estimators.SplineModel",
}
MODULES = ["bayesflood", *(f"bayesflood.{name}" for name in bf.__all__ if inspect.ismodule(getattr(bf, name)))]


def signature(thing: Any) -> str:
    """Without annotations, and empty for what a user never calls."""
    if not callable(thing) or (inspect.isclass(thing) and (hasattr(thing, "rv_type") or inspect.isabstract(thing))):
        return ""
    try:
        parameters = [p for p in inspect.signature(thing).parameters.values() if p.name != "self"]
    except ValueError:
        return ""
    hidden = internal_names(thing) if inspect.isclass(thing) else frozenset()
    if any(p.name.startswith("_") or p.name in hidden for p in parameters):
        return ""
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def members(kind: type) -> Iterator[tuple[str, Any]]:
    """Those that this package defines. A plain attribute comes with None."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("bayesflood")]
    fields = {name for base in own for name in inspect.get_annotations(base)}
    for name in sorted(fields | {name for base in own for name in vars(base)}):
        member = inspect.getattr_static(kind, name, None)
        if name.startswith("_") or name in internal_names(kind) or (hasattr(kind, "rv_type") and name != "dist"):
            continue
        if isinstance(member, property | cached_property):
            yield name, member
        else:
            yield name, None if name in fields else getattr(kind, name)


def entries(module_name: str) -> Iterator[tuple[str, str, Any]]:
    """Each public name with its signature and its object."""
    module = import_module(module_name)
    things = [(name, getattr(module, name), True) for name in module.__all__ if not name.startswith("_")]
    for path in RETURNED.get(module_name.rpartition(".")[2], "").split():
        home, _, name = path.rpartition(".")
        things.append((name, getattr(import_module(f"{module_name}.{home}"), name), False))
    for name, thing, constructed in things:
        if inspect.ismodule(thing):
            continue
        yield name, signature(thing) if constructed else "", thing
        for member, value in members(thing) if inspect.isclass(thing) else ():
            yield f"{name}.{member}", signature(value), value


def markdown(docstring: str) -> str:
    """From the NumPy style."""
    lines, section = [], ""
    for line in re.sub(r"(?m)^(\w+)\n-{3,}$", r"@\1", docstring.replace("``", "`")).splitlines():
        if line.startswith("@"):
            section = line[1:]
            lines += ["```pycon"] if section == "Examples" else [f"{section}:", ""]
        elif section in ("", "Examples", "Notes", "References") or not line:
            lines.append(line)
        elif line.startswith(" "):
            lines[-1] += f" {line.strip()}"
        else:
            lines.append(f"- `{line}`:")
    return "\n".join(lines + ["```"] * (section == "Examples"))


def page(module_name: str) -> str:
    parts = [f"# {module_name}", markdown(inspect.getdoc(import_module(module_name)) or "")]
    for name, call, thing in entries(module_name):
        words = (
            getattr(thing, "description", None) if isinstance(thing, bf.distributions.Family) else inspect.getdoc(thing)
        )
        owner, _, member = name.rpartition(".")
        if owner and (thing is None or (member == "sites" and isinstance(thing, cached_property))):
            continue
        if owner and owner != "FloodPosterior" and thing is vars(bf.FloodPosterior).get(member):
            parts.append(f"`.{member}`: see [FloodPosterior](bayesflood.md#floodposterior).")
            continue
        parts.append(f"### `.{member}{call}`" if owner else f"## {name}" + f"\n\n`{name}{call}`" * bool(call))
        # A dataclass or named tuple with no docstring is given its signature as one.
        if words and not words.startswith(f"{name}("):
            parts.append(markdown(words))
    return "\n\n".join(parts) + "\n"


def pages() -> dict[Path, str]:
    folder, names = Path(__file__).with_name("api"), {module: module.rpartition(".")[2] for module in MODULES}
    index = "".join(f"- [{module}]({name}.md)\n" for module, name in names.items())
    about = "# API reference\n\nBuilt from the docstrings by `python -m docs.interface`.\n\n"
    return {folder / "README.md": about + index} | {
        folder / f"{name}.md": page(module) for module, name in names.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        write_text(path, text)
