"""Prints a Part 14 configuration file, binary or XML, as JSON, by asyncua's own structures.

asyncua decodes the binary. It reads no ExtensionObject within another from XML, so that is walked
here, and each element must be a field of asyncua's structure, in its order. What is null or empty
is left out, and components are in order of name, so files that mean the same print the same.
"""

import base64
import dataclasses
import enum
import json
import sys
import typing
import uuid
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary

NAMESPACE = "{http://opcfoundation.org/UA/2008/02/Types.xsd}"
UNORDERED = {
    "PublishedDataSets",
    "Connections",
    "WriterGroups",
    "ReaderGroups",
    "DataSetWriters",
    "DataSetReaders",
}


def tag(element: ElementTree.Element) -> str:
    assert element.tag.startswith(NAMESPACE), element.tag
    return element.tag.removeprefix(NAMESPACE)


def inner(element: ElementTree.Element, name: str) -> str | None:
    return element.findtext(NAMESPACE + name)


def structure(kind: Any, element: ElementTree.Element) -> Any:
    hints = typing.get_type_hints(kind, {"ua": ua})
    names = [field.name for field in dataclasses.fields(kind) if field.init]
    given = {tag(child): child for child in element}
    assert list(given) == [name for name in names if name in given], (kind, list(given))
    absent = ElementTree.Element(NAMESPACE)
    return kind(**{name: value(hints[name], given.get(name, absent)) for name in names})


def variant(element: ElementTree.Element) -> Any:
    for content in element.iterfind(f"{NAMESPACE}Value/*"):
        name = tag(content).removeprefix("ListOf")
        if name == "Null":
            break
        kind, variant_type = getattr(ua, name), ua.VariantType[name]
        if name == tag(content):
            return ua.Variant(value(kind, content), variant_type)
        return ua.Variant([value(kind, item) for item in content], variant_type)
    return ua.Variant()


def value(kind: Any, element: ElementTree.Element) -> Any:
    text = (element.text or "").strip()
    if typing.get_origin(kind) is list:
        return [value(typing.get_args(kind)[0], item) for item in element]
    if typing.get_args(kind):
        return value(typing.get_args(kind)[0], element)
    if (
        body := element.find(f"{NAMESPACE}Body/*")
    ) is not None and kind is not ua.UABinaryFileDataType:
        return structure(getattr(ua, tag(body)), body)
    if kind is ua.Variant:
        return variant(element)
    if issubclass(kind, ua.NodeId):
        return ua.NodeId.from_string(inner(element, "Identifier") or "i=0")
    if issubclass(kind, uuid.UUID):
        return uuid.UUID(inner(element, "String") or 32 * "0")
    if kind is ua.LocalizedText:
        return ua.LocalizedText(inner(element, "Text"), inner(element, "Locale"))
    if kind is ua.QualifiedName:
        return ua.QualifiedName(inner(element, "Name"), int(inner(element, "NamespaceIndex") or 0))
    if dataclasses.is_dataclass(kind):
        return structure(kind, element) if len(element) else None
    if issubclass(kind, enum.Enum):
        return kind(int(text.rpartition("_")[2] or 0))
    if kind.__name__ in ("Boolean", "bool"):
        return text == "true"
    if issubclass(kind, (int, float)):
        return kind(text or 0)
    if issubclass(kind, datetime):
        return datetime.fromisoformat(text)
    return base64.b64decode(text) if issubclass(kind, bytes) else element.text


def plain(it: Any) -> Any:
    if isinstance(it, ua.Variant):
        return None if it.Value is None else {it.VariantType.name: plain(it.Value)}
    if isinstance(it, ua.NodeId):
        return None if it.is_null() else it.to_string()
    if isinstance(it, ua.ExtensionObject):
        return plain(it.Body)
    if dataclasses.is_dataclass(it):
        names = [field.name for field in dataclasses.fields(it) if field.init]
        fields = {name: found for name in names if (found := plain(getattr(it, name)))}
        for name in UNORDERED & fields.keys():
            fields[name].sort(key=lambda component: component["Name"])
        return fields and {"Type": type(it).__name__, **fields}
    if isinstance(it, list):
        return [plain(item) for item in it]
    if isinstance(it, uuid.UUID):
        return it.int and str(it)
    if isinstance(it, datetime):
        return it.astimezone(UTC).isoformat()
    return it.hex() if isinstance(it, bytes) else it


def mend_asyncua() -> None:
    """It cannot decode an array of a type's subtypes, such as DatagramQos, even an empty one."""
    codec: Any = ua_binary
    usual = codec._create_list_deserializer
    objects = codec._create_uatype_array_deserializer(ua.VariantType.ExtensionObject)
    codec._create_list_deserializer = lambda it: (
        objects if str(it).startswith("type[") else usual(it)
    )


def main() -> None:
    mend_asyncua()
    data = Path(sys.argv[1]).read_bytes()
    if data.startswith(b"\x01"):
        buffer = Buffer(data)
        top = ua_binary.extensionobject_from_binary(buffer)
        assert len(buffer) == 0
    else:
        root = ElementTree.fromstring(data)
        top = structure(getattr(ua, tag(root)), root)
    is_file = isinstance(top, ua.UABinaryFileDataType)
    configuration = plain(top.Body.Value if is_file else top)
    configuration["Namespaces"] = (is_file and top.Namespaces) or []
    print(json.dumps(configuration))


if __name__ == "__main__":
    main()
