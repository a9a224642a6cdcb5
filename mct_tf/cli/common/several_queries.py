"""Lets `--query` take all the paths that a shell makes of a pattern."""

import contextlib
from typing import Any

from typer.core import TyperCommand

from mct_tf.models.finding import find_model, is_saved_classifier
from mct_tf.utils.errors import InputError


class SeveralQueries(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spelled_out: list[str] = []
        is_in_query = False
        for previous, argument in zip(["", *args], args, strict=False):
            if previous == "--query" or argument.startswith("--query="):
                is_in_query = True
            elif argument.startswith("-"):
                is_in_query = False
            elif is_in_query and not _is_model(argument):
                spelled_out.append("--query")
            spelled_out.append(argument)
        return super().parse_args(ctx, spelled_out)


def _is_model(argument: str) -> bool:
    """MODEL may stand anywhere."""
    with contextlib.suppress(InputError):
        return is_saved_classifier(argument) or bool(find_model(argument))
    return False
