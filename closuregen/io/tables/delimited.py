"""Delimited text as rows of cells, whatever separates them. A cell's text is kept as it is, but for padding."""

import csv
import itertools
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace

from closuregen.groundwork.errors import InputError
from closuregen.io.tables.grid import Grid, as_number
from closuregen.io.tables.integers import integer_rows

_COMMENT = re.compile(r'\n[ \t]*(?:[#%]|//|"# ).*')
_COMMENT_AMONG_TAGS = re.compile(r"\n[ \t]*(?:#(?!\w)|%|//).*")
_TIGHT_COMMENT = re.compile(r"\n((?:[#%]|//)[^\s#%/].*)")
_LAST_WORDS = re.compile(r'[ \t](?:#|%|//)[ \t][^"\n]*(?=\n)')
_FENCE = re.compile(r"\n```\w*[ \t]*(?=\n)")
#: Titles and headers lie within this many characters.
_HEAD = 10_000
_MOST_SKIPPED = 1000


def read_grid(text: str, rewrite: Callable[[str], str] = str, separator: str | None = None) -> Grid:
    """The cells of a text, without its comments and empty rows.

    `rewrite` may change the text once the comments are out. It gets a newline before the first line.
    `separator` is found unless it is given; a space stands for any white space.

    >>> read_grid('# friends\\n"Lee, Ann"; Bo;\\n;;\\n').row(0)
    ['Lee, Ann', 'Bo']
    """
    text = f"\n{text}\n"
    top = itertools.takewhile(lambda line: line[:1] in "#%/", map(str.strip, text[:100_000].split("\n")))
    comments = [line.lstrip("#%/ \t") for line in top if line]
    text, skipped = _without_comments(text)
    text = rewrite(text)
    if (
        "“" in text
        and '"' not in text
        and all(re.match(r"\s*“[^“”]*”", line) for line in text.split("\n")[-4:] if line)
    ):
        text = re.sub("[“”]", '"', text)  # a word processor has curled the quotes round the cells
    sample = [line for line in text[: max(20_000, _line_end(text, 30))].split("\n")[:-1] if line.strip(" \t,;|")]
    if not sample:
        raise InputError("the file is empty, or holds only comments")
    mark = "'" if '"' not in text and re.search(r"(?m)(^|[ \t,;])'[^'\n]+'([ \t,;]|$)", "\n".join(sample)) else '"'
    separator = separator or _separator([re.sub(f"{mark}[^{mark}]*{mark}", "x", line) for line in sample])
    separator = None if separator == " " else separator
    cut = text.find("\n", _HEAD) + 1
    tail = integer_rows(text[cut:], separator) if cut else None
    grid = Grid.of(_rows(text[1 : cut if tail else None], separator, mark), separator, tail)
    return replace(grid, comments=comments, skipped=skipped)


def _line_end(text: str, count: int) -> int:
    """Where the first `count` lines that are not empty end."""
    return max((line.end() + 1 for line in itertools.islice(re.finditer(r".+", text), count)), default=0)


def _without_comments(text: str) -> tuple[str, list[tuple[int, str]]]:
    """Take out comments and Markdown's fences, and list the comments that may be rows. Lines keep their numbers."""
    if "```" in text:
        text = _FENCE.sub("\n", text)
    if "#" not in text and "%" not in text and "//" not in text:
        return text, []
    bare = _COMMENT.sub("\n", text)
    # Where a name in the second column begins with #, as a hashtag does, so may one in the first.
    tagged = re.search(r"\n[^\s,;]+[,;\t ] ?#(?!N/A)\w+[,;\t\n]", bare) or (
        not bare.strip() and re.search(r"\n#\w+[,;\t ] ?#\w", text)
    )
    skipped, line, position = [], 1, 0
    for found in itertools.islice(_TIGHT_COMMENT.finditer(text), _MOST_SKIPPED):
        line, position = line + text.count("\n", position, found.start()), found.start()
        if not tagged or _COMMENT_AMONG_TAGS.match(found[0]):
            skipped.append((line, found[1]))
    return _LAST_WORDS.sub("", _COMMENT_AMONG_TAGS.sub("\n", text) if tagged else bare), skipped


def _separator(sample: list[str]) -> str | None:
    """What separates the cells of most lines; None for any white space."""
    later = sample[len(sample) // 2 :]
    for separator in "\t;,|":
        if 2 * sum(separator in line for line in sample) < len(sample) and not all(separator in row for row in later):
            continue
        if separator == "\t":
            padding = any(all(re.search(f"{other} *\t|\t{other}", line) for line in later) for other in ";,")
            if padding or not any("\t" in line.strip() for line in later):
                continue
            return None if _tabs_are_spaces(sample, later) else "\t"
        return None if separator == "," and all(map(_has_decimal_commas, later)) else separator
    return None


def _tabs_are_spaces(sample: list[str], later: list[str]) -> bool:
    """Whether tabs are mixed with spaces, or doubled to line the columns up."""
    words = [line.split() for line in later]
    spaced = any(" " in cell.strip() for line in later for cell in line.split("\t"))
    if spaced and not any(math.isnan(as_number(word)) for row in words for word in row):
        return True
    even = len(set(map(len, words))) == 1
    cells = {word for line in sample[1:] for word in line.split()}
    is_title = not any(word in cells or not math.isnan(as_number(word)) for word in sample[0].split())
    full = [line for line in sample[is_title:] if len(line.split()) == len(words[0])]
    mixed = any("\t" not in line for line in full)
    doubled = any("\t\t" in line.strip() or line[0] == "\t" for line in later)
    return even and len(words[0]) > 1 and (mixed or (doubled and not spaced))


def _has_decimal_commas(line: str) -> bool:
    """Whether this is `a b 0,5`, where spaces separate the cells."""
    words = line.split()
    return len(words) > 2 and all(re.fullmatch(r"[-+]?\d+,\d[-+\deE]*", word) for word in words if "," in word)


def _rows(text: str, separator: str | None, mark: str) -> Iterator[list[str]]:
    """One list of cells for each line."""
    if separator is None and not re.search(r"[ \t]", text):
        text = text.replace("\xa0", " ")  # pasted from a document; beside true spaces it is part of a name
    if mark not in text and (separator or text.isascii()):
        yield from map(str.split, _lines(text), itertools.repeat(separator))
        return
    if separator is None:
        lines: Iterator[str] = (line.replace("\t", " ").strip() + "\n" for line in _lines(text))
    else:
        text = re.sub(f"{mark} +(?=[{separator}\n])", mark, text)
        lines = (line + "\n" for line in _lines(text))
    reader = csv.reader(lines, delimiter=separator or " ", quotechar=mark, skipinitialspace=True, strict=True)
    done = 0
    try:
        for row in reader:
            yield row
            if reader.line_num > done + 1:  # a quoted cell with line breaks
                yield from [[]] * (reader.line_num - done - 1)
            done = reader.line_num
    except csv.Error:
        raise InputError(f"line {done + 1}: a quotation mark here is not closed at the end of its cell") from None


def _lines(text: str) -> Iterator[str]:
    """The lines, without all being in memory at once."""
    blocks = re.finditer(r"(?s).{1,1000000}[^\n]*+\n?", text)
    return itertools.chain.from_iterable(block[0].removesuffix("\n").split("\n") for block in blocks)
