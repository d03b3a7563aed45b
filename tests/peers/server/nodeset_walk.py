"""Walks an address space, and holds each node against the standard NodeSet's declarations."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from scenario import same

HAS_TYPE, HAS_RULE, HAS_SUBTYPE, HAS_PROPERTY, HAS_COMPONENT = 40, 37, 45, 46, 47
MANDATORY, OPTIONAL = 78, 80
STRUCTURE, ANY, ENUMERATION = 22, 24, 29
ATTRIBUTES = ("Value", "DataType", "ValueRank", "AccessLevel")


@dataclass
class Declared:
    number: int
    kind: str
    name: str
    abstract: bool
    data_type: int
    rank: int
    arguments: list[tuple[str, int, int]]
    forward: set[tuple[int, int]] = field(default_factory=set)
    supertype: int | None = None

    def target(self, kind: int) -> int | None:
        return next((target for it, target in self.forward if it == kind), None)


class NodeSet:
    def __init__(self, file: Path) -> None:
        root: Any = ElementTree.parse(file).getroot()
        aliases = {it.get("Alias"): it.text for it in root.iterfind(".//{*}Alias")}

        def number(text: str) -> int:
            return int(aliases.get(text, text).removeprefix("i="))

        def argument(it: Any) -> tuple[str, int, int]:
            data_type = number(it.findtext("{*}DataType/{*}Identifier"))
            return it.findtext("{*}Name"), data_type, int(it.findtext("{*}ValueRank"))

        elements = [it for it in root if it.get("NodeId")]
        self.nodes = {
            number(it.get("NodeId")): Declared(
                number(it.get("NodeId")),
                it.tag.rpartition("}UA")[2],
                it.get("BrowseName"),
                it.get("IsAbstract") == "true",
                number(it.get("DataType", "i=24")),
                int(it.get("ValueRank", "-1")),
                [argument(one) for one in it.iterfind(".//{*}Argument")],
            )
            for it in elements
        }
        for element in elements:
            for reference in element.iterfind(".//{*}Reference"):
                ends = [number(element.get("NodeId")), number(reference.text)]
                source, target = ends[::-1] if reference.get("IsForward") == "false" else ends
                kind = number(reference.get("ReferenceType"))
                self.nodes[source].forward.add((kind, target))
                if kind == HAS_SUBTYPE:
                    self.nodes[target].supertype = source

    def lineage(self, number: int | None) -> Iterator[Declared]:
        while number is not None:
            yield self.nodes[number]
            number = self.nodes[number].supertype

    def is_a(self, number: int, supertype: int | None) -> bool:
        return any(it.number == supertype for it in self.lineage(number))

    def members(self, sources: list[Declared]) -> dict[str, list[tuple[int, Declared]]]:
        """The declarations of each member, the most specific first. Placeholders start with <."""
        found: dict[str, list[tuple[int, Declared]]] = {}
        for source in sources:
            for kind, target in source.forward:
                if self.nodes[target].target(HAS_RULE):
                    found.setdefault(self.nodes[target].name, []).append((kind, self.nodes[target]))
        return found

    def built_in(self, data_type: int) -> int:
        number = next(it.number for it in self.lineage(data_type) if it.number <= ENUMERATION)
        return ua.VariantType.Int32.value if number == ENUMERATION else number


@dataclass
class Visit:
    node: Any
    path: str
    kind: str
    parent: "Visit | None" = None
    reference: int = 0
    declarations: list[Declared] = field(default_factory=list)
    attributes: dict[str, Any] = field(default_factory=dict)


async def read(session: Client, nodes: list[Any], attribute: str) -> list[Any]:
    values: list[Any] = []
    for at in range(0, len(nodes), 1000):
        values += await session.uaclient.read_attributes(
            nodes[at : at + 1000], AttributeIds[attribute]
        )
    return values


async def browse(session: Client, nodes: list[Any]) -> list[list[Any]]:
    found = []
    for at in range(0, len(nodes), 500):
        request = ua.BrowseParameters()
        request.View.Timestamp = ua.get_win_epoch()
        for node in nodes[at : at + 500]:
            one = ua.BrowseDescription(node, ua.BrowseDirection.Both)
            one.ResultMask = ua.BrowseResultMask.All
            request.NodesToBrowse.append(one)
        for result in await session.uaclient.browse(request):
            result.StatusCode.check()
            assert not result.ContinuationPoint
            found.append(result.References)
    return found


def plain_id(node: Any) -> Any:
    return ua.NodeId(node.Identifier, node.NamespaceIndex)


class Walk:
    """`lacking` has the optional members that no instance has, and `types` those that were met."""

    def __init__(self, standard: NodeSet) -> None:
        self.standard = standard
        self.visits: list[Visit] = []
        self.types: set[str] = set()
        self.optional: set[int] = set()
        self.present: set[int] = set()

    @property
    def lacking(self) -> set[str]:
        return {self.standard.nodes[it].name for it in self.optional - self.present}

    async def run(self, session: Client, tops: list[int]) -> None:
        level = [Visit(ua.NodeId(ua.Int32(it)), f"i={it}", "Object") for it in tops]
        seen = set()
        while level:
            below = []
            references = await browse(session, [it.node for it in level])
            for visit, own in zip(level, references, strict=True):
                members = self.check_members(visit, own)
                if visit.node not in seen:
                    seen.add(visit.node)
                    self.visits.append(visit)
                    below += members
            level = below
        variables = [it for it in self.visits if it.kind == "Variable"]
        for attribute in ATTRIBUTES:
            values = await read(session, [it.node for it in variables], attribute)
            for visit, value in zip(variables, values, strict=True):
                is_mirrored = attribute == "Value" and not visit.declarations
                assert is_mirrored or value.StatusCode.is_good(), (visit.path, attribute, value)
                visit.attributes[attribute] = value.Value
        for visit in variables:
            if visit.declarations:
                self.check_variable(visit)

    def check_members(self, visit: Visit, references: list[Any]) -> list[Visit]:
        standard = self.standard
        ends = [
            (it.ReferenceTypeId.Identifier, it.IsForward, plain_id(it.NodeId)) for it in references
        ]
        assert len(set(ends)) == len(ends), f"{visit.path} has a reference twice"
        # An object may share the methods of its type.
        if visit.parent and not any(
            it.number == visit.node.Identifier for it in visit.declarations
        ):
            assert (visit.reference, False, visit.parent.node) in ends, f"{visit.path}: no way back"
        types = [node.Identifier for kind, _, node in ends if kind == HAS_TYPE]
        same((visit.path, len(types)), (visit.path, visit.kind != "Method"))
        sources = list(visit.declarations)
        for own in types:
            assert not standard.nodes[own].abstract, f"{visit.path} is of an abstract type"
            for it in visit.declarations:
                assert standard.is_a(own, it.target(HAS_TYPE)), f"{visit.path} has the wrong type"
            self.types.add(standard.nodes[own].name)
            sources += standard.lineage(own)
        declared = standard.members(sources)
        members = []
        for it in references:
            kind, name = it.ReferenceTypeId.Identifier, it.BrowseName.Name
            if not it.IsForward or kind in (HAS_TYPE, HAS_RULE, ObjectIds.HasKeyValueDescription):
                continue
            member = Visit(plain_id(it.NodeId), f"{visit.path}/{name}", it.NodeClass.name, visit)
            member.reference = kind
            if it.BrowseName.NamespaceIndex == 0:
                assert name in declared, f"{member.path} is not declared"
                same((member.path, kind), (member.path, declared[name][0][0]))
                member.declarations = [one for _, one in declared.pop(name)]
                same((member.path, member.kind), (member.path, member.declarations[0].kind))
                self.present.update(one.number for one in member.declarations)
            elif places := [one[0] for key, one in declared.items() if key.startswith("<")]:
                own = it.TypeDefinition.Identifier
                fits = [k == kind and standard.is_a(own, d.target(HAS_TYPE)) for k, d in places]
                assert any(fits), f"{member.path} fits no placeholder"
            members.append(member)
        for name, declarations in declared.items():
            rules = {one.target(HAS_RULE) for _, one in declarations}
            assert MANDATORY not in rules, f"{visit.path} lacks {name}"
            if OPTIONAL in rules:
                self.optional.add(declarations[-1][1].number)
        return members

    def check_variable(self, visit: Visit) -> None:
        declared, value = visit.declarations[0], visit.attributes["Value"]
        own = visit.attributes["DataType"].Value.Identifier, visit.attributes["ValueRank"].Value
        assert self.standard.is_a(own[0], declared.data_type), (visit.path, own)
        assert declared.rank in (own[1], -2), (visit.path, own)
        if value.VariantType != ua.VariantType.Null:
            built_in = self.standard.built_in(own[0])
            assert built_in in (ANY, value.VariantType.value), (visit.path, value)
            assert own[1] == -2 or value.is_array == (own[1] > 0), (visit.path, value)
            if built_in == STRUCTURE and own[1] == -1:
                same(type(value.Value).__name__, self.standard.nodes[own[0]].name)
        if declared.arguments:
            arguments = [(it.Name, it.DataType.Identifier, it.ValueRank) for it in value.Value]
            same((visit.path, arguments), (visit.path, declared.arguments))
