"""The type of a label that came from a photo's keywords."""

from collections.abc import Iterable

# Lightroom, darktable and ExifTool write a hierarchy as "Birds|Indigo Bunting".
LEVEL_SEPARATOR = "|"


class Keyword(str):
    """A label whose `|` separates the levels of a hierarchy, and whose `/` is ordinary text, as in "AC/DC".

    For any other label it is the other way round. Pickles name this class and its module.
    """


def folder_levels(label: str) -> list[str]:
    """Returns the names of the nested folders that stand for a label."""
    return label.split(LEVEL_SEPARATOR if isinstance(label, Keyword) else "/")


def restore_keywords(labels: Iterable[object], keywords: Iterable[object]) -> list[str]:
    """Returns labels from a saved file as text, of which those among `keywords` are `Keyword`s again."""
    keywords = set(keywords)
    return [Keyword(label) if label in keywords else str(label) for label in labels]
