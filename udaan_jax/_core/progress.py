"""The progress bar."""

import contextlib
import math
import sys
import warnings
from collections.abc import Callable, Iterator

with warnings.catch_warnings(action="ignore"):  # in a notebook without widgets, it draws in text
    from tqdm.auto import tqdm

# With no estimate of the time left: compiling would make it absurd, and most searches stop early.
_FORMAT = "{desc}: {bar}| {n_fmt} of at most {total_fmt} [{elapsed}{postfix}]"


@contextlib.contextmanager
def bar(title: str, total: int | None, *, shown: bool) -> Iterator[Callable[[str, int], None]]:
    """Show a bar at once, and yield a function of the stage and the evaluations so far.

    Without a `total` it is a counter, which a count of -1 advances.
    """
    # A file keeps every update. A notebook is no terminal either, but it redraws the line.
    is_redrawn = sys.stderr.isatty() or "ipykernel" in sys.modules
    with tqdm(
        total=total,
        desc=title,
        disable=not shown,
        mininterval=0.5 if is_redrawn else 30,
        maxinterval=math.inf,
        bar_format=_FORMAT if total else "{desc}: {n_fmt} steps [{elapsed}{postfix}]",
        postfix="preparing",
    ) as line:

        def report(stage: str, evaluations: int) -> None:
            evaluations = max(line.n + (evaluations < 0), evaluations)
            counted = evaluations > line.n
            line.set_postfix_str(stage, refresh=is_redrawn and not counted)
            line.update(evaluations - line.n)

        yield report
