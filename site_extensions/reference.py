"""A Griffe extension that fits the API reference to the package's conventions.

Griffe reads the source and does not run it, so it cannot tell that an Equinox module is a
dataclass. The fields are read here from the class itself, with their units and defaults.
"""

import dataclasses
import inspect
import re
from collections.abc import Iterator

import griffe

_TRAILING_COMMENT = re.compile(r"  # (?!noqa|pyright|type:)(.+)$", re.M)


def unit_of(field: dataclasses.Field) -> str:
    converter = field.metadata.get("converter")
    for holder in (converter, *getattr(converter, "__dict__", {}).values()):
        if isinstance(unit := getattr(holder, "unit", None), str):
            return unit
    return field.metadata.get("unit", "")


def default_of(field: dataclasses.Field) -> str:
    if field.default is not dataclasses.MISSING:
        return f"`{' '.join(repr(field.default).split())}`"
    if field.default_factory is dataclasses.MISSING:
        return ""
    return (
        f"`{field.default_factory.__name__}()`" if inspect.isclass(field.default_factory) else "…"
    )


def attribute_sections(cls: griffe.Class) -> Iterator[griffe.DocstringSection]:
    for section in cls.docstring.parsed if cls.docstring else ():
        if section.kind is griffe.DocstringSectionKind.attributes:
            yield section


def meanings(cls: griffe.Class) -> dict[str, str]:
    """Return what the class and its bases say of their fields, in docstrings or in comments."""
    found = {}
    for owner in (*reversed(cls.mro()), cls):
        for name, member in owner.members.items():
            is_field = not member.is_alias and member.is_attribute
            if is_field and (comment := _TRAILING_COMMENT.search(member.source)):
                found[name] = comment[1]
        for section in attribute_sections(owner):
            found |= {entry.name: " ".join(entry.description.split()) for entry in section.value}
    return found


def table_of_fields(cls: griffe.Class, kind: type) -> dict[str, str]:
    """Return a row of Markdown for each public field."""
    said = {name: text.replace("|", r"\|") for name, text in meanings(cls).items()}
    if dataclasses.is_dataclass(kind):
        cells = {x.name: (default_of(x), unit_of(x)) for x in dataclasses.fields(kind)}
    else:
        defaults = getattr(kind, "_field_defaults", {})
        cells = {
            name: (f"`{defaults[name]!r}`" if name in defaults else "", "")
            for name in getattr(kind, "_fields", ())
        }
    return {
        name: f"| `{name}` | {default} | {unit} | {said.get(name, '')} |"
        for name, (default, unit) in cells.items()
        if not name.startswith("_")
    }


def classes(holder: griffe.Object) -> Iterator[griffe.Class]:
    for member in holder.members.values():
        if not member.is_alias and member.is_module:
            yield from classes(member)
        elif not member.is_alias and member.is_class:
            yield member


def is_private(cls: griffe.Class, name: str) -> bool:
    """Whether a method, or one that it overrides, says `@private`."""
    members = (owner.members.get(name) for owner in (cls, *cls.mro()))
    return any(
        x and not x.is_alias and x.docstring and "@private" in x.docstring.value for x in members
    )


class Reference(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: object) -> None:
        if pkg.name != "udaan_jax":
            return
        # Bases are read before any of them is changed.
        changes = [
            (
                cls,
                table_of_fields(cls, griffe.dynamic_import(cls.path)),
                [name for name in cls.members if is_private(cls, name)],
            )
            for cls in classes(pkg)
        ]
        for cls, rows, private in changes:
            for name in {*rows, *private} & cls.members.keys():
                del cls.members[name]
            if not rows:
                continue
            cls.docstring = cls.docstring or griffe.Docstring("", parent=cls, parser="google")
            for section in list(attribute_sections(cls)):
                section.value = [entry for entry in section.value if entry.name not in rows]
                if not section.value:
                    cls.docstring.parsed.remove(section)
            head = ["| Field | Default | Unit | Meaning |", "|---|---|---|---|"]
            table = "\n".join([*head, *rows.values()])
            cls.docstring.parsed.append(griffe.DocstringSectionText(table))
