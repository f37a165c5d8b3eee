"""Users' text in messages and on terminals."""

import difflib
import unicodedata
from collections.abc import Iterable, Sequence

# Control and format characters (escape, the bidirectional overrides), surrogates, line breaks.
_UNPRINTABLE = frozenset({"Cc", "Cf", "Cs", "Zl", "Zp"})


def terminal_text(name: object) -> str:
    """`name` with every character that a terminal would act on spelt out, as in `\\x1b`.

    Brackets are left alone: give rich the result as a `rich.text.Text`, which has no markup.
    """
    text = str(name)
    if text.isprintable():
        return text
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in _UNPRINTABLE else char for char in text
    )


def quoted(value: object) -> str:
    text = terminal_text(value)
    return f"'{text}'" if len(text) <= 60 else f"'{text[:57]}...'"


def listed(items: Sequence[object], most: int = 5) -> str:
    shown = ", ".join(terminal_text(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def near_match(word: str, choices: Iterable[str]) -> str:
    """The end of a message that suggests the closest choice; empty if none is close."""
    by_folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    return f"; did you mean {quoted(by_folded[close[0]])}?" if close else ""
