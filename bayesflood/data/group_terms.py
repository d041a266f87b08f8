"""Find a mixed model's terms, such as ``(1 | region)``, in the text of a formula. Formulaic reads the rest."""

from __future__ import annotations

from typing import NamedTuple

from bayesflood.errors import ModelError

HOW_TO_WRITE = "a group effect is written (1 | region) or (1 + log(area) | region), and joined to the rest with +."


class GroupText(NamedTuple):
    """The two sides of one such term."""

    has_level: bool
    """Whether each group has a level of its own, as it does unless the left side has a 0."""
    slopes: str
    """The rest of the left side, as a formula."""
    group: str


def split_groups(text: str) -> tuple[str, list[GroupText]]:
    """A formula without its group terms, and those terms.

    Examples
    --------
    >>> split_groups("log(area) + (0 + rain | region)")
    ('log(area)', [GroupText(has_level=False, slopes='rain', group='region')])
    """
    rest = []
    groups = []
    for piece in _split(text, "+"):
        sides = _split(piece[1:-1], "|") if _is_bracketed(piece) else []
        if len(sides) < 2:
            rest.append(piece)
            continue
        # Levels and slopes are independent in any case, which is what a double bar asks for.
        left, *between, group = sides
        if between not in ([], [""]) or not left or not group:
            raise ModelError(HOW_TO_WRITE)
        effects = _split(left, "+")
        slopes = " + ".join(effect for effect in effects if effect not in ("0", "1", "-1"))
        groups.append(GroupText(not {"0", "-1"} & set(effects), slopes or "1", group))
    if not groups:
        return text, []
    return " + ".join(rest) or "1", groups


def _depths(text: str) -> list[int]:
    """How many brackets are open after each character. A name in backticks counts as within one more."""
    depths = []
    depth = 0
    is_quoted = False
    for character in text:
        if character == "`":
            is_quoted = not is_quoted
        elif not is_quoted and character in "([{":
            depth += 1
        elif not is_quoted and character in ")]}":
            depth -= 1
        depths.append(depth + is_quoted)
    return depths


def _split(text: str, mark: str) -> list[str]:
    """At each mark that is outside all brackets."""
    cuts = [place for place, depth in enumerate(_depths(text)) if depth == 0 and text[place] == mark]
    return [text[start + 1 : end].strip() for start, end in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def _is_bracketed(text: str) -> bool:
    return text.startswith("(") and text.endswith(")") and 0 not in _depths(text)[:-1]
