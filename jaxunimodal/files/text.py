"""Text files to rows of cells: the encoding, the separator and the quoting."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain, islice, pairwise, takewhile

from jaxunimodal.data.entries import is_number, is_value, is_word
from jaxunimodal.data.numerals import is_missing
from jaxunimodal.errors import InputError
from jaxunimodal.files.layout import Grid, Layout, Row, check_size, trimmed
from jaxunimodal.files.units import is_unit

SPACE, NONE = " ", "\x1f"
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACE, "none": NONE}
_SAMPLE = 300
_END = "\0"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TOKEN = re.compile(r'"((?:[^"]|"")*)"(?=[ \t]|$)|([^ \t\r\n]+)')
_RULE = re.compile(r"[\s|+:]*[-=]{3}[-=\s|+:]*|```\w*")
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[ \t]*(?=[\r\n])', re.IGNORECASE)


def decode(raw: bytes, name: str, encoding: str | None) -> str:
    try:
        text = raw.decode(encoding) if encoding else _decode_unnamed(raw)
    except (LookupError, UnicodeError) as error:
        raise InputError(f"Cannot decode {name} ({error}). Set --encoding.") from error
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{name} is not a text table. Save it as CSV or xlsx, or set --encoding.")
    return text.lstrip("\ufeff").rstrip("\0\x1a")


def _decode_unnamed(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    # Without a mark, the zero bytes of digits give a wide encoding away.
    head = raw[:4096]
    zeros = tuple(head[i::4].count(0) > len(head) / 8 for i in range(4))
    wide = {
        (0, 1, 0, 1): "16-le",
        (1, 0, 1, 0): "16-be",
        (0, 1, 1, 1): "32-le",
        (1, 1, 1, 0): "32-be",
    }
    if zeros in wide:
        return raw.decode(f"utf-{wide[zeros]}")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.decode(_code_page(raw), errors="replace")


def _code_page(raw: bytes) -> str:
    """Guess a legacy encoding. Digits are the same in all of them, so only names can suffer."""
    # Western text has its accented letters one or two at a time, and is too short to detect.
    if not re.search(rb"[\x80-\xff]{3}", raw[:65536]):
        return "cp1252"
    from charset_normalizer import from_bytes

    worded = b"\n".join(line for line in raw[:65536].splitlines() if not line.isascii())
    common = ["cp1252", "cp1251", "cp1253", "cp932", "gb18030", "big5", "cp949"]
    best = from_bytes(worded, cp_isolation=common).best()
    return "cp1252" if best is None else best.encoding


def _split(text: str, sep: str) -> Iterator[Row]:
    lines = io.StringIO(text, newline="")
    if sep == SPACE:
        for number, line in enumerate(lines, 1):
            yield (
                number,
                [
                    quoted.replace('""', '"') or bare
                    for quoted, bare in _TOKEN.findall(line.rstrip())
                ],
            )
        return
    reader, start = csv.reader(chain(lines, [_END]), delimiter=sep, skipinitialspace=True), 1
    for cells in reader:
        if reader.line_num > start and _swallows_rows(cells, sep):
            raise csv.Error(f"a quote that opens on line {start} is not closed")
        if cells != [_END]:
            yield start, [cell.strip() for cell in cells]
        start = reader.line_num + 1


def _swallows_rows(cells: list[str], sep: str) -> bool:
    """Say whether a quoted cell runs to the end of the file, or has rows of the table in it."""
    inner = [line.split(sep) for cell in cells for line in cell.splitlines()[1:-1]]
    like_rows = [row for row in inner if len(row) == len(cells) and any(map(is_value, row))]
    return cells[-1].endswith(_END) or bool(like_rows)


def _rows(text: str, sep: str, name: str, *, trim: bool = True) -> Iterator[Row]:
    try:
        for number, cells in _split(text, sep):
            first = next(filter(None, cells), "")
            is_rule = first[:1] in "-=+|:`" and _RULE.fullmatch("".join(cells))
            if first and not is_rule:
                yield number, trimmed(cells) if trim else cells
    except csv.Error as error:
        raise InputError(f"Cannot split {name} into cells: {error}. Check its quotes.") from error


def _sample(text: str, sep: str) -> list[list[str]]:
    rows: list[list[str]] = []
    try:
        rows.extend(cells for _, cells in islice(_rows(text, sep, "", trim=False), _SAMPLE))
    except InputError:
        # The rows before the fault still count. Reading in earnest reports it.
        return rows
    return rows


def _numeric(rows: list[list[str]]) -> list[list[str]]:
    return [cells for cells in rows if any(map(is_value, cells))]


def _usual_width(rows: list[list[str]]) -> int:
    return Counter(map(len, _numeric(rows))).most_common(1)[0][0] if _numeric(rows) else 0


def _digits(rows: list[list[str]], test: Callable[[str], bool] = is_value) -> int:
    return sum(sum(map(str.isdigit, cell)) for cells in rows for cell in cells if test(cell))


def _merit(rows: list[list[str]], sep: str) -> float:
    # Spaces also part the words inside other separators' cells, so they need a clear lead. Nor do
    # the times and ranges count that they cut out of a timestamp or a label.
    if sep == SPACE:
        return 0.6 * _digits([cells for cells in rows if cells[0] != "#"], is_number)
    # A title such as 2019-2020 is a whole line, and says nothing for any separator.
    return _digits([cells for cells in rows if len(cells) > 1 or is_number(cells[0])])


def _widths_above(rows: list[list[str]]) -> list[int]:
    """Return the widths of the rows above the first full one with a number, as a header is."""
    width = _usual_width(rows)
    above = takewhile(lambda cells: len(cells) != width or not any(map(is_number, cells)), rows)
    return [len(cells) for cells in above]


def find_separator(text: str, name: str, decimal: str | None) -> str:
    """Choose the separator that leaves the most digits in cells that are values."""
    samples = {sep: _sample(text, sep) for sep in ("\t", ";", "|", ",", SPACE, NONE)}
    splitting = [sep for sep, rows in samples.items() if _usual_width(rows) > 1]
    if not splitting:
        return NONE if _numeric(samples[NONE]) or not samples[","] else ","
    best = max(splitting, key=lambda sep: _merit(samples[sep], sep))
    if best == SPACE and max(_widths_above(samples[SPACE]), default=0) == 1:
        # A row such as "Plot 100,35" splits either way, but its header does not.
        fitting = (s for s in splitting if _usual_width(samples[s]) in _widths_above(samples[s]))
        best = next(fitting, best)
    rows, whole = samples[best], samples[NONE]
    if best not in (",", SPACE) or _digits(whole) < 0.8 * _digits(rows):
        return best

    # Each line is also one value, such as 1,5 or 1 234. Only the header can tell.
    body = [cells for cells in _numeric(rows) if not any(map(is_word, cells))]
    if (body or best == ",") and not _digits(whole, is_number):
        # A line such as 10-20,7 is rather a class and its count, unless the header has one name.
        widths = _widths_above(rows)
        return best if not widths or _usual_width(rows) in widths else NONE
    if len({len(cells) for cells in body}) != 1 or (decimal == best == ","):
        return NONE
    start = rows.index(body[0])
    above = rows[:start]
    if any(len(cells) == 1 and is_missing(cells[0]) for cells in rows[start:]):
        return NONE
    if above:
        return best if len(above[-1]) == len(body[0]) else NONE
    raise InputError(
        f"{name} has no header, and a line such as {whole[0][0]!r} could be one number or "
        f"{len(body[0])}. Pass --sep none for one, or --sep {best.strip() or 'space'} for more."
    )


def _fixed_width(text: str) -> str | None:
    """Put tabs between columns that line up, if some cells are blank or hold spaces."""
    every_row = dict(_rows(text, SPACE, ""))
    rows = {number: cells for number, cells in every_row.items() if cells[0] != "#"}
    width = _usual_width(list(rows.values())[:_SAMPLE])
    full = {n: cells for n, cells in rows.items() if len(cells) > width / 2}
    start = next((n for test in (is_number, is_value) for n in full if any(map(test, full[n]))), 0)
    # Limits or times that lead up to the first number are data. Any further up are in a title.
    while any(map(is_value, full.get(start - 1, ()))):
        start -= 1
    header = max((number for number in rows if number < start), default=start)
    if len(rows.get(header - 1, ())) == width and all(map(is_unit, rows.get(header, ()))):
        header -= 1
    if all(len(cells) == width for number, cells in rows.items() if number >= header):
        return None

    everything = re.split(r"\r\n|\r|\n", text.expandtabs())
    lines = {number: everything[number - 1] for number in rows if number >= header}
    used = {i for line in lines.values() for i, character in enumerate(line) if character != " "}
    cuts = [0, *sorted(i for i in used if i - 1 not in used)[1:], None]
    table = {n: "\t".join(line[a:b] for a, b in pairwise(cuts)) for n, line in lines.items()}
    # Two numbers in one cell mean that the columns do not line up after all.
    merged = any(re.search(r"\d +[-+.\d]+ *(\t|$)", row) for n, row in table.items() if n >= start)
    if len(cuts) < 3 or merged:
        return None
    # Comments need not line up, but stay, so that any that hold data can be counted.
    table |= {n: "\t".join(cells) for n, cells in every_row.items() if n > header and n not in rows}
    return "\n".join(table.get(number, "") for number in range(1, len(everything) + 1))


def read_text(raw: bytes, name: str, layout: Layout) -> Grid:
    text = decode(raw, name, layout.encoding)
    check_size(name, rows=max(text.count("\n"), text.count("\r")))
    sep = _SEPARATOR_NAMES.get((layout.sep or "").lower(), layout.sep)
    if hint := _EXCEL_HINT.match(text):
        text, sep = text[hint.end() :], sep or hint[1]
    if sep is not None and (len(sep) != 1 or sep in '"\r\n'):
        raise InputError(f"--sep must be one character, tab, space or none, but is {sep!r}.")
    sep = sep or find_separator(text[: 2**20], name, layout.decimal)
    if sep == SPACE and layout.sep is None and len(text) < 2**22 and (tabbed := _fixed_width(text)):
        text, sep = tabbed, "\t"
    lines = io.StringIO(text if '"#' in text else "", newline="")
    quoted = frozenset(n for n, line in enumerate(lines, 1) if line.lstrip().startswith('"#'))
    return Grid(name, lambda: _rows(text, sep, name), sep, quoted)
