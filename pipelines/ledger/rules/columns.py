"""A rule file's columns. One that is not understood may be a condition, which must not vanish."""

import re
from collections.abc import Collection, Mapping, Sequence
from difflib import SequenceMatcher

from ....sources.common.core.errors import SettingsError
from ....sources.files.sheet import name_key

_REMARK = re.compile(
    r"(internal|my|other)?(notes?|comments?|remarks?|descriptions?|memo|explanation|reason|info"
    r"|notiz(en)?|kommentare?|bemerkung(en)?|anmerkung(en)?|commentaires?|notas?|비고|備考)\d*"
)
_OTHER_WORDINGS = {"valid_to": re.compile("valid(until|till?|thru|through)")}


def ignored_columns(
    names: Sequence[str], required: Collection[str], optional: Collection[str], where: str
) -> list[str]:
    """Those that are neither known nor plain remarks. Raises for a header that cannot be right."""
    known = (*required, *optional)
    ignored = []
    for name in dict.fromkeys(names):
        if name in known:
            if names.count(name) > 1:
                raise SettingsError(f"{where}: the column '{name}' appears twice.")
        elif name and not _REMARK.fullmatch(name_key(name)):
            if meant := _meant(name, known, names):
                raise SettingsError(f"{where}: unknown column '{name}'. Did you mean '{meant}'?")
            ignored.append(name)
    if missing := [name for name in required if name not in names]:
        raise SettingsError(f"{where}: the header lacks the column {', '.join(missing)}.")
    return ignored


def require_distinct(
    rows: Mapping[int, Mapping[str, str]],
    conditions: Sequence[str],
    ignored: Sequence[str],
    path: str,
) -> None:
    """Of two rules that only an ignored column tells apart, one would take the other's usage."""
    first_lines: dict[tuple[str, ...], int] = {}
    for line, row in rows.items():
        key = tuple(row[name].lower() if name == "provider" else row[name] for name in conditions)
        first = first_lines.setdefault(key, line)
        if differing := [f"'{name}'" for name in ignored if rows[first][name] != row[name]]:
            raise SettingsError(
                f"{path}: line {first} and line {line} differ only in {' and '.join(differing)}, "
                f"which is not understood. A rule's conditions are: {', '.join(conditions)}."
            )


def _meant(name: str, known: Collection[str], present: Collection[str]) -> str | None:
    ours = name_key(name)
    likeness = {column: SequenceMatcher(None, ours, name_key(column)).ratio() for column in known}
    for column in sorted(known, key=likeness.__getitem__, reverse=True):
        theirs = name_key(column)
        is_slip = likeness[column] >= 0.85 or sorted(ours) == sorted(theirs)
        if column in present:  # then `customer_id` is something else than `customer`
            if is_slip and theirs not in ours:
                return column
        elif is_slip or (likeness[column] >= 0.75 and ours[:2] == theirs[:2]):
            return column  # but `amount` is no slip for `account`
        elif column in _OTHER_WORDINGS and _OTHER_WORDINGS[column].fullmatch(ours):
            return column
    return None
