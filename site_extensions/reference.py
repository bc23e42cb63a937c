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


def defined_in(module: griffe.Object) -> Iterator[griffe.Object]:
    """Yield a module, and all that it and the modules below it define."""
    yield module
    for member in module.members.values():
        if not member.is_alias:
            yield from defined_in(member) if member.is_module else [member]


def is_private(cls: griffe.Class, name: str) -> bool:
    """Whether a method, or one that it overrides, says `@private`."""
    members = (owner.members.get(name) for owner in (cls, *cls.mro()))
    return any(
        x and not x.is_alias and x.docstring and "@private" in x.docstring.value for x in members
    )


def inherit_docstrings(cls: griffe.Class) -> None:
    """Give each method that has no docstring that of the one which it overrides."""
    for name, member in cls.members.items():
        for overridden in (base.members.get(name) for base in cls.mro()):
            if overridden and not (member.is_alias or overridden.is_alias or member.docstring):
                member.docstring = overridden.docstring


def adopt_members(cls: griffe.Class, exported: set[str]) -> None:
    """Show what a class has from those of its bases that have no entry of their own."""
    bases = cls.mro()
    shown = {name for x in bases if x.name in exported for y in (x, *x.mro()) for name in y.members}
    for base in bases:
        for name, member in base.members.items():
            if name not in shown and not name.startswith("_") and not member.is_alias:
                cls.members.setdefault(name, griffe.Alias(name, member, parent=cls))


def add_table(cls: griffe.Class, rows: dict[str, str]) -> None:
    cls.docstring = cls.docstring or griffe.Docstring("", parent=cls, parser="google")
    for section in list(attribute_sections(cls)):
        section.value = [entry for entry in section.value if entry.name not in rows]
        if not section.value:
            cls.docstring.parsed.remove(section)
    head = ["| Field | Default | Unit | Meaning |", "|---|---|---|---|"]
    sections = cls.docstring.parsed
    sections.append(griffe.DocstringSectionText("\n".join([*head, *rows.values()])))
    sections.sort(key=lambda section: section.kind is griffe.DocstringSectionKind.examples)  # last


def prefer_functions(package: griffe.Module) -> None:
    """Where a function has the name of its module, as `identify` does, show the function."""
    for name in set(map(str, package.exports or ())) & package.members.keys():
        module = package.members[name]
        if not module.is_alias and module.is_module and name in module.members:
            package.members[name] = module.members[name]
            package.members[name].parent = package


class Reference(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: object) -> None:
        if pkg.name != "udaan_jax":
            return
        modules = [x for x in defined_in(pkg) if x.is_module]
        classes = [x for x in defined_in(pkg) if x.is_class]
        # Every class is read before any of its bases is changed.
        fields = [table_of_fields(x, griffe.dynamic_import(x.path)) for x in classes]
        private = [[name for name in x.members if is_private(x, name)] for x in classes]
        for cls, rows, hidden in zip(classes, fields, private, strict=True):
            for name in {*rows, *hidden} & cls.members.keys():
                del cls.members[name]
            if rows:
                add_table(cls, rows)
        exported = {str(name) for x in modules for name in x.exports or ()}
        for cls in classes:
            inherit_docstrings(cls)
            adopt_members(cls, exported)
        for module in modules:
            prefer_functions(module)
