"""The changes of labels that the page sends, and the rules for the class names in them."""

import unicodedata
from collections.abc import Mapping
from typing import Annotated

import pydantic

from mct_tf.classify.predictions import UNKNOWN
from mct_tf.io.files.text_files import trim
from mct_tf.io.tables.labels_file import NO_CLASS
from mct_tf.utils.errors import InputError

# It is room for a sentence, and it stops a whole text that was pasted by mistake.
MAX_CLASS_NAME_LENGTH = 200
# The Unicode categories of control characters, lone surrogates, and line and paragraph separators.
FORBIDDEN_CATEGORIES = frozenset({"Cc", "Cs", "Zl", "Zp"})
# Validation stops at the first bad number, so that a bad request does not get a million messages.
PhotoNumbers = Annotated[list[pydantic.NonNegativeInt], pydantic.Field(fail_fast=True)]


class LabelChange(pydantic.BaseModel, strict=True):
    """Gives some photos a new label. None means no label."""

    photos: PhotoNumbers
    # The label that the user saw. If the photos have another by now, the change is refused.
    was: str | None
    label: str | None


def clean_label(label: str | None) -> str | None:
    """Returns a label as it is to be saved. Besides a class name, it may be None or the mark for "None of these"."""
    if label is None or label == NO_CLASS:
        return label
    return clean_class_name(label)


def clean_class_changes(changes: Mapping[str, str | None]) -> dict[str, str | None]:
    """Cleans the names and descriptions of declared classes. A class may be removed whatever its name is."""
    cleaned: dict[str, str | None] = {}
    for name, description in changes.items():
        if description is None:
            cleaned[name] = None
        else:
            cleaned[clean_class_name(name)] = " ".join(unicodedata.normalize("NFC", trim(description)).split())
    return cleaned


def clean_class_name(text: str) -> str:
    """Returns a typed class name as a reader of the labels file would read it back.

    Raises:
        InputError: If the name is reserved, empty, too long or not one line of text.
    """
    name = unicodedata.normalize("NFC", trim(text))
    if name in (UNKNOWN, NO_CLASS):
        raise InputError(f'"{name}" stands for photos of no class. Choose another name, or "None of these".')
    has_forbidden_character = any(unicodedata.category(character) in FORBIDDEN_CATEGORIES for character in name)
    if has_forbidden_character or not 0 < len(name) <= MAX_CLASS_NAME_LENGTH:
        raise InputError(f"A class name must be one line of 1 to {MAX_CLASS_NAME_LENGTH} characters.")
    return name
