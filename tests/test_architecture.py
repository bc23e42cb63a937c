import ast
from pathlib import Path

import udaan_jax as uj

PACKAGE = Path(uj.__file__).parent
# Each may import only from those before it.
LAYERS = """arrays atomic manif quantities parts calculus matrices noise integrators dotted display
references vehicles presets control simulation gym tuning examples files plots cli
__init__ __main__"""


def imports_at_top(file):
    for node in ast.parse(file.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_go_one_way():
    layers, upward = LAYERS.split(), []
    for file in PACKAGE.rglob("*.py"):
        own = layers.index(file.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        for name in imports_at_top(file):
            package, _, rest = name.partition(".")
            if package == "udaan_jax" and layers.index(rest.partition(".")[0]) > own:
                upward.append(f"{file.relative_to(PACKAGE)} imports {name}")
    assert not upward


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
