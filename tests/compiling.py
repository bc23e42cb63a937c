"""A pytest plugin that cuts the time spent compiling, which is most of what the tests cost."""

import gc
import os
import shutil
import tempfile
from pathlib import Path

import jax
import pytest
from jax._src import compiler

TESTS = Path(__file__).parent
CACHE = "JAX_COMPILATION_CACHE_DIR"

# These test caches, or several processes, and so start with no cache.
UNCACHED = "_compiler/test_native.py", "cli/test_commands.py", "simulation/test_devices.py"
# These test generated code, rounding or released results, and so compile as users' programs do.
OPTIMISED = (
    "_compiler",
    "estimation/test_kalman.py",
    "manif",
    "released",
    "simulation/test_far_from_origin.py",
    "test_integrators.py",
)

UNOPTIMISED = {"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}
if jax.__version_info__ < (0, 11):
    UNOPTIMISED["xla_cpu_use_fusion_emitters"] = False


def is_under(item, places):
    return any(item.path.is_relative_to(TESTS / place) for place in places)


class QuickCompilation:
    """Quick tests run their programs too briefly to repay XLA's optimisation, so it is left out.

    Slow tests, subprocesses and the native back end are always compiled as they are for users.
    """

    def __init__(self):
        self.active, self.usual_options = False, compiler.get_compile_options

    def options(self, *arguments, **keywords):
        options = self.usual_options(*arguments, **keywords)
        if self.active:
            overrides = UNOPTIMISED | dict(options.env_option_overrides)
            options.env_option_overrides = list(overrides.items())
        return options

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_setup(self, item):
        active = not (item.get_closest_marker("slow") or is_under(item, OPTIMISED))
        if active != self.active:
            self.active = active
            jax.clear_caches()  # those in memory do not tell the two kinds of program apart


def pytest_addoption(parser):
    parser.addoption("--optimise", action="store_true", help="let XLA optimise every program")


def pytest_configure(config):
    gc.set_threshold(100_000)  # tracing makes many objects, which would be scanned over and over

    if CACHE not in os.environ:  # workers and subprocesses inherit it, and so share one cache
        os.environ[CACHE] = tempfile.mkdtemp(prefix="udaan-jax-tests-")
        config.add_cleanup(lambda: shutil.rmtree(os.environ.pop(CACHE), ignore_errors=True))
    jax.config.update("jax_compilation_cache_dir", os.environ[CACHE])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)

    if not config.getoption("--optimise"):
        quick = QuickCompilation()
        config.pluginmanager.register(quick)
        compiler.get_compile_options = quick.options  # JAX has no setting for all of the options


@pytest.fixture(autouse=True)
def _shared_cache(request):
    folder = os.environ[CACHE]
    with pytest.MonkeyPatch.context() as patch:
        if is_under(request.node, UNCACHED):
            patch.delenv(CACHE)
            jax.config.update("jax_compilation_cache_dir", None)
        else:
            patch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
        yield
    jax.config.update("jax_compilation_cache_dir", folder)


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_programs():
    # Each compiled kernel holds memory maps, and Linux allows a process only 65,530.
    yield
    jax.clear_caches()
