"""Columns of classes, such as a soil type: which columns they are, their labels, and each site's class.

The gauges fix the classes. A label is text, so that 2, 2.0 and "2" are one class however a table types them.
`formula.py` finds such columns in a formula, and `hierarchical/parts.py` gives each class its effect.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayesflood.data.geometry import column_named
from bayesflood.errors import BayesfloodWarning, DataError, DataWarning, named_sites, some

Classes = Mapping[str, Sequence[str]]
"""The labels of each factor that stands for classes, under its spelling in a formula, such as ``C(soil)``."""

# Each class is a column of the design, which is held whole.
_MOST_CLASSES = 500
# What astype(str) makes of a missing cell.
_BLANKS_AS_TEXT = ("nan", "<NA>")
_TRUTH_VALUES = {"true": 1.0, "false": 0.0}


def label_of(cell: object) -> str:
    """A cell as the name of a class, which is empty for a blank."""
    if isinstance(cell, float | np.floating) and np.isfinite(cell):
        # Seven digits are what single and double precision agree on.
        return str(int(cell)) if float(cell).is_integer() else f"{cell:.7g}"
    text = str(cell).strip()
    return "" if text in _BLANKS_AS_TEXT else text


def holds_classes(cells: pd.Series) -> bool:
    """Whether a column is a Categorical, or text that is not a quantity.

    Text is a quantity if numbers make up half of it, as when one is mistyped. But a few whole numbers that are all
    written as text, and repeated, are codes, unless they are just 0 and 1.
    """
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return True
    if cells.dtype.kind not in "OSU":
        return False
    cells = cells.reset_index(drop=True)
    labels = _labels(cells)
    given = labels[labels != ""]
    if given.empty:
        return False
    if given.str.fullmatch(r"-?\d+(?:\.0)?").all():
        is_text = all(isinstance(cell, str) for cell in cells.dropna())
        return is_text and 2 <= given.nunique() <= len(given) / 2 and set(given) != {"0", "1"}
    # Booleans, and numbers with a decimal comma, are quantities too.
    is_number = pd.to_numeric(cells[given.index], errors="coerce").notna() | given.str.fullmatch(r"-?\d+,\d+")
    share_of_labels = given[is_number].nunique() / given.nunique()
    return bool(max(is_number.mean(), share_of_labels) < 0.5)


def is_text_of_numbers(cells: pd.Series) -> bool:
    """Whether a column could be read as numbers, and has not been declared a Categorical."""
    is_declared = isinstance(cells.dtype, pd.CategoricalDtype)
    return not is_declared and bool(pd.to_numeric(cells, errors="coerce").notna().any())


def refuse_classes(cells: pd.Series, name: str) -> None:
    """Raise if a column holds classes, for a method that takes only numbers."""
    if not holds_classes(cells):
        return
    distinct = sorted(cells.dropna().astype(str).unique()) or [""]
    example = f"table[{cells.name!r}].astype(str).eq({distinct[-1]!r}).astype(int)"
    raise DataError(
        f"{name} holds classes and not numbers ({some(distinct)}), and only the regressions of a "
        f"RegionalModel take classes. Use a column of 0 and 1 for each class but one, such as {example}. "
        "If it is a quantity, make it numbers with astype(float)."
    )


def refuse_mistyped_numbers(gauges: pd.DataFrame, name: str, spelling: str) -> None:
    """Raise if a column that does not hold classes has a word among its numbers."""
    cells = gauges[column_named(gauges, name)]
    if cells.dtype.kind in "fiub":
        return
    words = pd.to_numeric(cells, errors="coerce").isna() & (_labels(cells) != "")
    if words.any():
        raise DataError(
            f"{name} is {cells[words].iloc[0]!r}, not a number, at site {gauges['site'][words].iloc[0]}. Correct it; "
            f"or, if the column holds classes, write C({spelling})."
        )


def labels_among(gauges: pd.DataFrame, name: str) -> list[str]:
    """The classes that the gauges have, sorted, so that neither the rows' order nor the categories' matters."""
    counts = _labels_at(gauges, name).value_counts()
    labels = sorted(counts.index)
    if len(labels) == 1:
        raise DataError(f"{name} is {labels[0]} at every gauge, so its effect is unknown. Take it out of the formula.")
    alone = int((counts == 1).sum())
    if alone > len(gauges) / 2:
        raise DataError(
            f"{name} is taken as classes ({some(map(repr, labels), 3)}), but {alone} of the {len(gauges)} gauges have "
            "one to themselves, which tells nothing of other sites. If it is an identifier, take it out of the "
            "formula; if a quantity, give it as plain numbers; or else merge its classes."
        )
    if len(labels) > _MOST_CLASSES:
        raise DataError(f"{name} has {len(labels)} classes, and the limit is {_MOST_CLASSES}. Merge some.")
    return labels


def groups_among(gauges: pd.DataFrame, name: str) -> list[str]:
    """As `labels_among`, for partially pooled classes. Many of those may have only one gauge."""
    labels = sorted(_labels_at(gauges, name).unique())
    if len(labels) == 1:
        raise DataError(f"{name} is {labels[0]} at every gauge, so its effect is unknown. Take it out of the formula.")
    if len(labels) == len(gauges):
        raise DataError(
            f"Every gauge has a {name} of its own, so that is no grouping. Take it out of the formula: the nugget "
            "already gives each site a partially pooled effect."
        )
    if len(labels) > _MOST_CLASSES:
        raise DataError(f"{name} has {len(labels)} groups, and the limit is {_MOST_CLASSES}. Merge some.")
    return labels


def places_among(sites: pd.DataFrame, name: str, known: Sequence[str]) -> tuple[np.ndarray, pd.Series]:
    """The place of each site's class among the known ones, or -1 for another; and its label."""
    labels = _labels_at(sites, name)
    places = labels.map({label: _place_of(label, known) for label in labels.unique()})
    return places.to_numpy(dtype=int), labels


def class_numbers(sites: pd.DataFrame, name: str, known: Sequence[str]) -> np.ndarray:
    """The place of each site's class among the known ones. Any other class is refused."""
    places, labels = places_among(sites, name, known)
    if (places < 0).any():
        stranger = labels[places < 0].iloc[0]
        raise DataError(
            f"{name} is {stranger!r} at {named_sites(sites['site'][labels == stranger])}, and no gauge has that class, "
            f"so its effect is unknown. Give one of the gauges' classes: {some(known, 40)}. A model "
            "with the term (1 | column) can predict for a new one."
        )
    return places


def notes_on_spelling(gauges: pd.DataFrame, name: str) -> list[BayesfloodWarning]:
    """Warn of the classes whose labels differ only in case or spacing, or are the same number."""
    labels = _labels_at(gauges, name)
    counts = labels.value_counts().sort_index()
    spellings: dict[str | float, list[str]] = {}
    for label in counts.index:
        spellings.setdefault(_loosely(label), []).append(label)
    notes: list[BayesfloodWarning] = []
    for alike in spellings.values():
        if len(alike) > 1:
            rarest = counts[alike].idxmin()
            sites = gauges["site"][labels == rarest]
            message = (
                f"{name} has {' and '.join(map(repr, alike))}, which are fitted as different classes. If they are "
                f"one, correct {rarest!r} at {named_sites(sites)}."
            )
            notes.append(DataWarning(message, sites))
    return notes


def notes_on_new_groups(sites: pd.DataFrame, name: str, known: Sequence[str]) -> list[BayesfloodWarning]:
    """Warn of the new sites whose group is unknown only because of its case or spacing."""
    places, labels = places_among(sites, name, known)
    spelled = {_loosely(label): label for label in known}
    notes: list[BayesfloodWarning] = []
    for label in sorted(labels[places < 0].unique()):
        if _loosely(label) in spelled:
            ids = sites["site"][labels == label]
            message = (
                f"{name} is {label!r} at {named_sites(ids)}, which is taken as a new group with no gauges. If it is "
                f"the gauges' {spelled[_loosely(label)]!r}, spell it so."
            )
            notes.append(DataWarning(message, ids))
    return notes


def _loosely(label: str) -> str | float:
    """What is left of a label without its case and spacing, or its number."""
    number = _number_in(label)
    return "".join(label.casefold().split()) if number is None else number


def _labels(cells: pd.Series) -> pd.Series:
    """Each cell's label, which is empty for a blank."""
    codes, distinct = pd.factorize(cells)
    # A missing cell has the code -1, which picks the blank at the end.
    labels = np.array([*map(label_of, distinct), ""], dtype=object)
    return pd.Series(labels[codes], cells.index)


def _labels_at(sites: pd.DataFrame, name: str) -> pd.Series:
    labels = _labels(sites[column_named(sites, name)])
    blank = labels == ""
    if blank.any():
        raise DataError(
            f"{name} is missing at {named_sites(sites['site'][blank])}. Fill it in, or leave such sites out "
            "(dropna in Python, --drop-incomplete on the command line)."
        )
    return labels


def _place_of(label: str, known: Sequence[str]) -> int:
    """That of the same label; or else of the only one that is the same number, as 07 is 7; or else -1."""
    if label in known:
        return known.index(label)
    number = _number_in(label)
    alike = [place for place, other in enumerate(known) if number is not None and _number_in(other) == number]
    return alike[0] if len(alike) == 1 else -1


def _number_in(label: str) -> float | None:
    try:
        return float(label)
    except ValueError:
        return _TRUTH_VALUES.get(label.lower())
