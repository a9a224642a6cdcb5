"""Keeps text from being run as a formula by a spreadsheet, which it would be even in quotes."""

import re

FORMULA = re.compile(r"'*\s*[=+\-@]")


def escaped(text: str) -> str:
    return f"'{text}" if FORMULA.match(text) else text


def unescaped(cell: str) -> str:
    return cell.removeprefix("'") if FORMULA.match(cell) else cell


def spreadsheet_bytes(text: str) -> bytes:
    # Excel reads UTF-8 only after a byte-order mark, which some programs take for part of the first name.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
