"""Finding the columns' names, in the rows and comments above the table."""

import re
from itertools import takewhile
from typing import NamedTuple

from aibt_gpu.files import numbers, vocabulary
from aibt_gpu.files.text.layout import Form
from aibt_gpu.files.text.rows import WHITESPACE, Row

_ROWS_SEARCHED = 6
_MARKER = re.compile(r"[\W_]*|\W*(begin|start|end)?[\W_]*(of[\W_])?(data|header)\W*|\W*[<>*]{3}.*", re.I)
_LEGEND = re.compile(
    r"\W*(?:(?:col(?:umn)?|name|field|var(?:iable)?|chan(?:nel)?|ch|param(?:eter)?)[\s._#\[(]*)?"
    r"(?P<number>\d+)[])]?\s*[-:=.)\s]\s*(?P<name>\S.*?)(?:\s{2,}.*)?",
    re.I,
)
_LIST_FOLLOWS = re.compile(
    r"\W*(data )?(columns?|fields?|variables?|channels?|parameters?)( names?)?\W*", re.I
)
_REMARK = re.compile(r"(comment|note|remark|annotation)s?", re.I)


class Header(NamedTuple):
    """There may be more names than fields: rows need not end in an empty cell for each."""

    names: list[str]
    lines: list[int]


def _is_units(cells: list[str], share: float) -> bool:
    filled = [cell for cell in cells if cell]
    units = sum(bool(vocabulary.UNIT.fullmatch(cell)) for cell in filled)
    named = vocabulary.TIME.fullmatch(cells[0])
    return not named and units > 0 and units >= share * len(filled)


def _by_position(row: Row, form: Form) -> list[str] | None:
    """Each phrase goes to the column that it stands over, in a table aligned by spaces."""
    spans = [word.span() for word in re.finditer(r"\S+", form.typical[0].text)]
    phrases = list(re.finditer(r"\S+(?: \S+)*", row.text))
    if len(spans) != form.width or len(phrases) < 2 or numbers.is_number(phrases[0][0]):
        return None
    names = [""] * form.width
    for phrase in phrases:
        overlaps = [min(end, phrase.end()) - max(start, phrase.start()) for start, end in spans]
        field = overlaps.index(max(overlaps))
        if names[field] or max(overlaps) < 0:
            return None
        names[field] = phrase[0]
    return names


def _split_otherwise(row: Row, form: Form) -> list[str] | None:
    """Names may hold spaces, or be set apart by something other than the table's delimiter."""
    text = re.sub(r"^(columns?|fields?|variables?)\s*[:=]", "", row.text.strip(), flags=re.I).strip()
    for separator in (r"\t+", r"\s*[,;|]\s*", r"\s{2,}", r"\s+(?![(\[])"):
        cells = re.split(separator, text)
        if len(cells) == form.width and not any(map(numbers.is_number, cells)):
            return None if vocabulary.PROSE.search(text) or text.count(":") == 1 else cells
    return None


def _is_title(text: str) -> bool:
    """Tell a title from a name over a single column. A name is short, or ends in its unit."""
    words = text.split() or [""]
    if re.search(r"[:=](\s|$)|\w=\S", text):
        return True
    return not vocabulary.UNIT.fullmatch(words[-1]) and (
        len(words) > 3 or bool(vocabulary.PROSE.search(text))
    )


def _fitted(row: Row, form: Form, delimiter: str | None, comment: bool, wider: bool) -> list[str] | None:
    """Give a row's cells, one for each field, if it has that shape. It may be `wider` if the row below is."""
    cells, width = list(row.cells), form.width
    while len(cells) > width and not cells[-1]:
        cells.pop()
    filled = [c for c in range(width) if any(other.cells[c] for other in form.typical)]
    if width == 1:
        name = row.text.strip().strip('"') if delimiter == WHITESPACE else " ".join(cells)
        return None if _is_title(name) or (comment and not re.fullmatch(r"\w+", name)) else [name]
    if len(cells) == width:
        prose = delimiter == WHITESPACE and (vocabulary.PROSE.search(row.text) or cells[0].endswith(":"))
        return None if prose else cells
    if len(cells) > width and delimiter != WHITESPACE:
        own = [cell if c in filled else "" for c, cell in enumerate(cells[:width])]
        if _REMARK.fullmatch(cells[-1]):
            return cells
        if all(cells[c] for c in filled) and (
            wider or vocabulary.names_a_time(cells[0]) or _is_units(own, 1)
        ):
            return own
    if filled[-1] < len(cells) < width and cells[filled[-1]]:  # The rows end in empty cells, and it does not.
        return cells + [""] * (width - len(cells))
    if otherwise := _split_otherwise(row, form) if comment or delimiter == WHITESPACE else None:
        return otherwise
    if delimiter == WHITESPACE and (aligned := _by_position(row, form)) and comment:
        return aligned
    # R leaves out the name of the column of row names; and a date and its clock may share one name.
    labelled = 0 not in form.numeric or row.text.startswith('"') or "  " in row.text.strip()
    counted = all(other.cells[0].isdecimal() for other in form.typical)
    plain = (
        not vocabulary.PROSE.search(row.text) and ":" not in row.text and (width > 2 or " " not in cells[0])
    )
    if len(cells) == width - 1 and (labelled or counted) and plain and not comment:
        return ["", *cells]
    return _by_position(row, form) if delimiter == WHITESPACE else None


def _could_be_names(cells: list[str], form: Form) -> bool:
    """Tell names from a setting and its value.

    Numbers are names only if there are several, or beside a time.
    """
    cells = cells[: form.width]
    words = [cell for cell in cells if cell]
    if len(words) < min(2, len(form.numeric)) and not (form.width == 2 and not cells[0] and words):
        return False
    valued = len(words) == 2 and not numbers.is_number(words[0]) and numbers.is_number(words[1])
    dated = any(re.match(r"\d+[-/.:]\d+[-/.:]\d", word) for word in words)
    return bool(words) and (not (valued or dated) or vocabulary.names_a_time(cells[0]))


def _stacked(upper: list[str], lower: list[str], spread: bool) -> list[str]:
    """Join two rows of names. With `spread`, an upper name covers the empty cells to its right."""
    names, over = [], ""
    for top, bottom in zip(upper, lower, strict=False):
        over = top or (over if spread and bottom else "")
        names.append(f"{over} {bottom}".strip())
    return names


def _from_legend(comments: list[Row], width: int) -> Header | None:
    """Take names from a line for each column: numbered as in "Column 2: flux", or listed under "Columns:"."""
    texts = [row.text.strip().rstrip(",;\t") for row in comments]
    found = [
        (row.line, match)
        for row, text in zip(comments, texts, strict=True)
        if (match := _LEGEND.fullmatch(text))
    ]
    numbered = [int(match["number"]) for _, match in found]
    for start in reversed(range(len(found) - width + 1)) if width > 1 else ():
        if (first := numbered[start]) <= 1 and numbered[start : start + width] == list(
            range(first, first + width)
        ):
            listed = found[start : start + width]
            return Header([match["name"] for _, match in listed], [line for line, _ in listed])
    for at in (at + 1 for at, text in enumerate(texts) if width > 1 and _LIST_FOLLOWS.fullmatch(text)):
        items = list(takewhile(lambda text: not _MARKER.fullmatch(text), texts[at:]))
        if len(items) == width:
            return Header(
                [text.lstrip("-* ") for text in items], [row.line for row in comments[at : at + width]]
            )
    return None


def _is_partial(cells: list[str], form: Form) -> bool:
    """Say whether some names repeat or are missing, so that they need the row above."""
    filled = [cell for cell in cells if cell]
    return len(set(filled)) < len(filled) or len(filled) < len(form.numeric) - 1


def _search(rows: list[Row], form: Form, delimiter: str | None, comment: bool, told: bool) -> Header | None:
    """Find the nearest row of names, looking past rules and units."""
    block, wider = [], False
    for row in rows[: -_ROWS_SEARCHED - 1 : -1]:
        cells, wider = _fitted(row, form, delimiter, comment, wider), any(row.cells[form.width :])
        if _MARKER.fullmatch(" ".join(row.cells)) and not (form.width == 1 and row.cells[0].isalpha()):
            continue
        if cells is None:
            break
        block.append((row.line, cells))
    lines = []
    for index, (line, cells) in enumerate(block):
        lines.append(line)
        higher = [(n, other) for n, other in block[index + 1 :] if _could_be_names(other, form)]
        timed = any(vocabulary.names_a_time(other[0]) for _, other in higher)
        titled = form.width == 1 and higher and " " in higher[0][1][0] and cells[0][:1].isalpha()
        if higher and not titled and _is_units(cells[: form.width], 0.5 if timed else 1):
            continue
        if all(not cell or cell[0] in "[(" for cell in cells):
            continue
        for upper in block[index + 1 :]:
            if upper not in higher or not _is_partial(cells, form):
                break
            cells, lines = _stacked(upper[1], cells, delimiter != WHITESPACE), [*lines, upper[0]]
        if _could_be_names(cells, form) or told or lines[-1] != line:
            return Header(cells, lines)
        break
    return None


def find_names(
    above: list[Row], comments: list[Row], form: Form, delimiter: str | None, told: bool
) -> Header | None:
    """Take names from the rows above the table, or else its comments. `told` says that there are names."""
    last_row = max((row.line for row in above if not _MARKER.fullmatch(" ".join(row.cells))), default=0)
    found = [
        _search(above, form, delimiter, False, told),
        _search([row for row in comments if row.line > last_row], form, delimiter, True, told),
        _from_legend(sorted(above + comments), form.width),
    ]
    headers = list(filter(None, found))
    timed = [header for header in headers if vocabulary.names_a_time(header.names[0])]
    plain = [header for header in headers if not any(map(numbers.is_number, header.names))]
    if told and not headers and above and len(above[-1].cells) == form.width:
        return Header(above[-1].cells, [above[-1].line])
    return next(iter(timed or plain or headers), None)
