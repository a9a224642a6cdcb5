"""Keeps text from being run as a formula by a spreadsheet, which it would be even in quotes."""

import re

FORMULA = re.compile(r"'*\s*[=+\-@]")


def escaped(text: str) -> str:
    return f"'{text}" if FORMULA.match(text) else text


def unescaped(cell: str) -> str:
    return cell.removeprefix("'") if FORMULA.match(cell) else cell
