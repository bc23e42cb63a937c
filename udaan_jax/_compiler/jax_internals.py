"""Every name that JAX does not promise to keep. No other module imports one.

If this JAX lacks any, `MISSING` says which, and flights take the plain path, which needs none.
"""

import functools
import importlib
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

Jaxpr: TypeAlias = Any  # open or closed: the two are one class from JAX 0.12
Params: TypeAlias = Mapping[str, Any]

MISSING: list[str] = []


def _find(module: str, name: str) -> Any:
    try:
        return functools.reduce(getattr, name.split("."), importlib.import_module(module))
    except (ImportError, AttributeError):
        MISSING.append(f"{module}.{name}")


Literal = _find("jax.extend.core", "Literal")
Primitive = _find("jax.extend.core", "Primitive")
ShapedArray = _find("jax.core", "ShapedArray")
Zero = _find("jax.interpreters.ad", "Zero")
eval_context = _find("jax.core", "eval_context")
is_undefined_primal = _find("jax.interpreters.ad", "is_undefined_primal")
threefry = _find("jax.extend.random", "threefry_prng_impl")

_bind_params = _find("jax.extend.core", "Primitive.get_bind_params")
_batchers = _find("jax.interpreters.batching", "fancy_primitive_batchers")
_jvps = _find("jax.interpreters.ad", "primitive_jvps")
_transposes = _find("jax.interpreters.ad", "primitive_transposes")
_pruners = _find("jax.interpreters.partial_eval", "dce_rules")
_lower_function = _find("jax.interpreters.mlir", "lower_fun")
_register_lowering = _find("jax.interpreters.mlir", "register_lowering")
_find("jax.interpreters.mlir", "LoweringParameters.for_export")


def bind(primitive: Any, operands: list, params: Params) -> list:
    """Apply a primitive as an equation with these parameters did."""
    results = primitive.bind(*operands, **primitive.get_bind_params(params))
    return results if primitive.multiple_results else [results]


def scan_layout(params: Params) -> tuple[int, int]:
    """Return how many of a scan's operands are constants, and how many are its carry."""
    if "num_carry" in params:
        return params["num_consts"], params["num_carry"]
    constants, carry, _ = params["ft_in"].unpack()
    return len(constants), len(carry)


def composite(primitive: Any) -> Callable | None:
    """Return JAX's own expansion of a primitive that is defined by others, such as einsum."""
    return primitive.to_lojax if primitive.name == "call_hi_primitive" else None


def define_primitive(
    name: str,
    *,
    evaluate: Callable,
    shapes: Callable,
    batch: Callable,
    jvp: Callable,
    transpose: Callable,
    prune: Callable,
    lower: Callable,
) -> Any:
    """Return a new primitive with several results, or None if this JAX cannot have one.

    `prune(used, **params)` returns the parameters that give only the used results.
    `lower(*operands, platform, exporting, **params)` is written in JAX.
    """
    if MISSING:
        return None

    def pruned(used: list[bool], *context: Any) -> tuple[list[bool], Any]:
        equation = context[-1]  # what comes before it differs between versions of JAX
        if not any(used):
            return [False] * len(equation.invars), None
        kept = [x for x, is_used in zip(equation.outvars, used, strict=True) if is_used]
        narrower = equation.replace(outvars=kept, params=prune(used, **equation.params))
        return [True] * len(equation.invars), narrower

    def lowering(platform: str, context: Any, *operands: Any, **params: Any) -> Any:
        exporting = context.module_context.lowering_parameters.for_export
        function = functools.partial(lower, platform=platform, exporting=exporting)
        return _lower_function(function)(context, *operands, **params)

    primitive = Primitive(name)
    primitive.multiple_results = True
    primitive.def_impl(evaluate)
    primitive.def_abstract_eval(shapes)
    _batchers[primitive], _pruners[primitive] = batch, pruned
    _jvps[primitive], _transposes[primitive] = jvp, transpose
    _register_lowering(primitive, functools.partial(lowering, "accelerator"))
    _register_lowering(primitive, functools.partial(lowering, "cpu"), platform="cpu")
    return primitive
