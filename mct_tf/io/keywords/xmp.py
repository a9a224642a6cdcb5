"""Reads and changes the keywords in an XMP packet, and leaves everything else in it as it is.

Managers keep the same keywords in up to three lists:

    dc:subject               Indigo Bunting          every program; darktable adds the upper levels too
    lr:hierarchicalSubject   Birds|Indigo Bunting    Lightroom, darktable and digiKam
    digiKam:TagsList         Birds/Indigo Bunting    digiKam, which prefers it to the others

Lists of our own say which of those keywords the user did not put there: `PREDICTED` and `COPIED`.
"""

import re
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from lxml import etree

from mct_tf.io.files.finding import normalize_name
from mct_tf.io.files.text_files import trim
from mct_tf.io.keywords.keyword import LEVEL_SEPARATOR

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
# The number is the version of the format of our own lists.
OWN_NAMESPACE = "urn:mct-tf:xmp:1/"
EMPTY_PACKET = f'<x:xmpmeta xmlns:x="adobe:ns:meta/">\n <rdf:RDF xmlns:rdf="{RDF}">\n </rdf:RDF>\n</x:xmpmeta>'.encode()
# XML cannot hold these characters, not even escaped.
FORBIDDEN_CHARACTER = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Property(NamedTuple):
    """An XMP property whose value is a list of texts."""

    prefix: str
    namespace: str
    name: str

    @property
    def tag(self) -> str:
        return f"{{{self.namespace}}}{self.name}"


SUBJECT = Property("dc", "http://purl.org/dc/elements/1.1/", "subject")
HIERARCHY = Property("lr", "http://ns.adobe.com/lightroom/1.0/", "hierarchicalSubject")
DIGIKAM_TAGS = Property("digiKam", "http://www.digikam.org/ns/1.0/", "TagsList")
KEYWORD_LISTS = (SUBJECT, HIERARCHY, DIGIKAM_TAGS)
# The keywords that are our answers.
PREDICTED = Property("mct", OWN_NAMESPACE, "Predicted")
# The keywords that were copied from inside the photo, because a manager may read only the sidecar.
COPIED = Property("mct", OWN_NAMESPACE, "Copied")
# This has the value "True" if the sidecar had no keywords before ours.
FOLLOWS_PHOTO = Property("mct", OWN_NAMESPACE, "FollowsPhoto")


class Packet:
    """A parsed XMP packet.

    Raises:
        ValueError: If the content is not XMP. The message is a clause that says why.
    """

    def __init__(self, content: bytes = EMPTY_PACKET) -> None:
        parser = etree.XMLParser(resolve_entities=False, no_network=True, strip_cdata=False)
        is_wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        try:
            # Some programs pad a packet with zeros, or leave a blank line before its XML declaration.
            self._root: Any = etree.fromstring(content if is_wide else content.strip(b"\0 \r\n\t"), parser)
        except etree.XMLSyntaxError as error:
            raise ValueError(f"it is not valid XML: {error.msg}") from error
        if self._root.getroottree().docinfo.doctype:
            raise ValueError("it has a DOCTYPE, which XMP does not allow")
        self._rdf: Any = next(self._root.iter(f"{{{RDF}}}RDF"), None)
        if self._rdf is None:
            raise ValueError("it is XML, but not XMP")

    def to_bytes(self) -> bytes:
        return etree.tostring(self._root.getroottree(), encoding="UTF-8", xml_declaration=True) + b"\n"

    def has(self, property: Property) -> bool:
        return bool(self._elements(property)) or bool(self._attributes(property))

    def items(self, property: Property) -> list[str]:
        """Returns the texts in a list. Some programs write a lone text in place of a list."""
        texts = self._attributes(property)
        for element in self._elements(property):
            texts += [item.text for item in element.iter(f"{{{RDF}}}li")] if len(element) else [element.text]
        return [clean for text in texts if (clean := clean_keyword(text or ""))]

    def keywords(self) -> list[str]:
        """Returns each keyword once, with its levels joined by `|`."""
        paths = self.items(HIERARCHY)
        # A slash may also be part of a name, so digiKam's spelling counts only where it is the only one.
        known = {as_digikam_tag(path) for path in paths}
        paths += [clean_keyword(tag.replace("/", "|")) for tag in self.items(DIGIKAM_TAGS) if tag not in known]
        levels = _all_levels(paths) | {as_digikam_tag(path) for path in paths}
        paths += [subject for subject in self.items(SUBJECT) if subject not in levels]
        return list(dict.fromkeys(paths))

    def add_keywords(self, paths: Collection[str]) -> None:
        """Adds keywords to all the lists that a manager may read."""
        if not paths:
            return
        # A manager that finds the hierarchical list ignores the flat one, so a new list must be complete.
        earlier = [] if self.has(HIERARCHY) else self.keywords()
        self.add(HIERARCHY, [*earlier, *paths])
        self.add(SUBJECT, map(leaf, paths))
        if self.has(DIGIKAM_TAGS):
            self.add(DIGIKAM_TAGS, map(as_digikam_tag, paths))

    def remove_keywords(self, paths: Collection[str]) -> None:
        """Undoes `add_keywords`. A flat keyword stays if it is a level of a keyword that remains."""
        self.remove(HIERARCHY, paths)
        self.remove(DIGIKAM_TAGS, set(map(as_digikam_tag, paths)))
        self.remove(SUBJECT, set(map(leaf, paths)) - _all_levels(self.items(HIERARCHY)))

    def add(self, property: Property, texts: Iterable[str]) -> None:
        """Appends the texts that a list lacks. The list is created if need be."""
        present = set(self.items(property))
        for text in dict.fromkeys(texts):
            if text not in present:
                item = etree.SubElement(self._container(property), f"{{{RDF}}}li")
                item.text = text
                item.tail = "\n   "

    def remove(self, property: Property, texts: Collection[str]) -> None:
        """Takes texts out of a list. A list that this empties is removed too."""
        for element in self._elements(property):
            items = list(element.iter(f"{{{RDF}}}li"))
            unwanted = [item for item in items if clean_keyword(item.text or "") in texts]
            for item in unwanted:
                item.getparent().remove(item)
            if unwanted and len(unwanted) == len(items):
                element.getparent().remove(element)

    def _descriptions(self) -> list[Any]:
        return self._rdf.findall(f"{{{RDF}}}Description")

    def _elements(self, property: Property) -> list[Any]:
        return [element for description in self._descriptions() for element in description.findall(property.tag)]

    def _attributes(self, property: Property) -> list[str]:
        return [each.get(property.tag) for each in self._descriptions() if property.tag in each.attrib]

    def _container(self, property: Property) -> Any:
        """Returns the element that holds a list's items. A lone text is first turned into a list."""
        elements = self._elements(property)
        if elements and len(elements[0]):
            return elements[0].find("*")
        lone_texts = self.items(property)
        for description in self._descriptions():
            description.attrib.pop(property.tag, None)
        for element in elements:
            element.getparent().remove(element)

        if not self._descriptions():
            etree.SubElement(self._rdf, f"{{{RDF}}}Description", {f"{{{RDF}}}about": ""}).text = "\n  "
        element = etree.SubElement(self._descriptions()[0], property.tag, nsmap={property.prefix: property.namespace})
        element.tail = "\n  "
        container = etree.SubElement(element, f"{{{RDF}}}Bag")
        container.text = "\n   "
        for text in lone_texts:
            etree.SubElement(container, f"{{{RDF}}}li").text = text
        return container


def clean_keyword(text: str) -> str:
    """Returns one spelling for a keyword: without empty levels, or spaces around a level."""
    levels = (trim(level) for level in normalize_name(text).split(LEVEL_SEPARATOR))
    return LEVEL_SEPARATOR.join(level for level in levels if level)


def leaf(path: str) -> str:
    """Returns the last level of a keyword."""
    return path.rpartition(LEVEL_SEPARATOR)[2]


def as_digikam_tag(path: str) -> str:
    return path.replace(LEVEL_SEPARATOR, "/")


def _all_levels(paths: Iterable[str]) -> set[str]:
    return {level for path in paths for level in path.split(LEVEL_SEPARATOR)}
