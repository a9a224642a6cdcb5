"""The exceptions and the warning that speak to users."""

from collections.abc import Collection


class InputError(ValueError):
    """A mistake in what the user supplied. The message names the file or key, the rule and the remedy."""


class DivergenceError(InputError):
    """Training reached a loss or weights that are not finite."""


class ServerError(RuntimeError):
    """A model server or another worker could not be reached, or a server refused a request, in its own words."""


class InputWarning(UserWarning):
    """Something in the user's input that was passed over or that weakens a result."""


def check_format_version(subject: str, found: object, newest: int) -> None:
    """Refuses a stored format that this release does not know."""
    if not isinstance(found, int) or not 1 <= found <= newest:
        raise InputError(
            f"{subject} has format version {found!r}, but this release of mct-tf reads versions up to "
            f"{newest}. Upgrade mct-tf."
        )


def name_some(names: Collection[object], most: int = 5) -> str:
    """The first few names, for a message."""
    shown = ", ".join(str(name) for name in list(names)[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
