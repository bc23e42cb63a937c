import ast
import graphlib
from pathlib import Path

import pytest

import udaan_jax as uj

PACKAGE = Path(uj.__file__).parent
# Each may import only from those before it.
LAYERS = """_core _compiler manif integrators references vehicles presets estimation control
simulation gym analysis optimize identification planning tuning examples files plots cli
__init__ __main__"""


def module_name(file):
    return ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts)


FILES = {module_name(file).removesuffix(".__init__"): file for file in PACKAGE.rglob("*.py")}


def imports(file):
    """Yield the modules that a file imports, inside its functions too."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in FILES else node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_go_one_way():
    def layer(name):
        return LAYERS.split().index(module_name(FILES[name]).split(".")[1])

    upward = [
        f"{name} imports {other}"
        for name, file in FILES.items()
        for other in imports(file)
        if other in FILES and layer(other) > layer(name)
    ]
    assert not upward


def test_no_files_import_each_other_in_a_circle():
    graph = {name: set(imports(file)) & FILES.keys() for name, file in FILES.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == FILES.keys()


def test_only_the_door_imports_our_modules_by_name():
    by_name = [name for name, file in FILES.items() if "import_module(" in file.read_text("utf-8")]
    assert set(by_name) - {"udaan_jax._compiler.jax_internals"} == {"udaan_jax._core.door"}


@pytest.mark.slow
def test_importing_loads_no_plotting_library_and_changes_no_setting(run_python):
    program = """
import os, sys, jax
before = dict(os.environ), dict(jax.config.values)
import udaan_jax
assert dict(os.environ) == before[0]
assert all(jax.config.values[name] == value for name, value in before[1].items())
assert not {"matplotlib", "plotly", "pandas", "gymnasium"} & sys.modules.keys()
jax.config.update("jax_num_cpu_devices", 3)  # refused once a backend has started
"""
    run_python(program)
