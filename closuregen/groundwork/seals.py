"""The checksum in the banner of each source and LaTeX file, which tells ours from one that a user wrote or edited."""

import hashlib
import re
from pathlib import Path

BANNER = "Made by closuregen"
SEALED_ENDINGS = (".tex", ".py", ".c", ".R", ".m", ".ode", ".xml")

_SEAL = re.compile(rf"{BANNER}(?: \((?:entry (?P<entry>[^\s,]+), )?checksum \w+\))?(?=; )")


def sealed(text: str, entry: str = "") -> str:
    """The text with its checksum in the banner, if it has one. `entry` is its name in the catalogue that it comes from.

    >>> print(sealed("% Made by closuregen; to change it, derive it again"))
    % Made by closuregen (checksum ...); to change it, derive it again
    """
    origin = f"entry {entry}, " if entry else ""
    checksum = hashlib.sha256((origin + unsealed(text)).encode()).hexdigest()[:12]
    return _SEAL.sub(lambda _: f"{BANNER} ({origin}checksum {checksum})", text, count=1)


def unsealed(text: str) -> str:
    """The text with a bare banner."""
    return _SEAL.sub(BANNER, text, count=1)


def entry_of(text: str) -> str | None:
    """The `entry` with which a text was sealed; None if it has no seal, or has changed since."""
    found = _SEAL.search(text)
    entry = (found and found["entry"]) or ""
    return entry if found and text == sealed(text, entry) else None


def doubt_of(text: str) -> str | None:
    """Why a file's text may be a user's work, or None."""
    if not text or entry_of(text) is not None:
        return None
    if _SEAL.search(text):
        return "it was edited after closuregen wrote it, or has no checksum"
    return "closuregen did not write it"


def stored_text(path: Path) -> str:
    """A file's text, whatever line ends a checkout has given it. Empty if there is no file."""
    return path.read_text(encoding="utf-8", errors="replace") if path.is_file() else ""
