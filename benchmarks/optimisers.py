"""`tune` beside CMA-ES, Optuna's TPE and plain Adam, all on this simulator from the same start.

python -m benchmarks.optimisers [--plot optimisers.png] [--seed 0]

The task is the built-in `payload` scenario with its delay margin alone, since the others see only
flights, and no flight shows a disk margin. They minimise the logarithm of the mean RMSE of
64 flights over the gains' logarithms. Half of those flights carry the 10 ms of further delay, so
that they feel the margin too. Each method's best gains so far are then scored on 1,024 other
flights, and count only if none diverges and the margin holds. That scoring is not charged.
A flight counts once, with or without its gradient.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator

import cma
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax
import optuna
from jax.flatten_util import ravel_pytree

import udaan_jax as uj
from udaan_jax.tuning.standard import Standard
from udaan_jax.tuning.watchlist import Watchlist

FLIGHTS, MARGIN = 64, 0.010
GOAL = 0.07, 0.30  # m, the median and the worst RMSE
Trial = tuple[np.ndarray, float]  # log gains, and their loss


def cma_es(loss: Callable, x: np.ndarray, seed: int) -> Iterator[Trial]:
    strategy = cma.CMAEvolutionStrategy(x, 0.5, {"seed": seed + 1, "verbose": -9})
    while strategy.countevals < 6000:
        points = strategy.ask()
        values = [float(loss(point)) for point in points]
        strategy.tell(points, values)
        yield from zip(points, values, strict=True)


def tpe(loss: Callable, x: np.ndarray, seed: int) -> Iterator[Trial]:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed, multivariate=True))
    study.enqueue_trial({str(k): float(value) for k, value in enumerate(x)})
    for _ in range(1000):
        trial = study.ask()
        point = np.array([trial.suggest_float(str(k), v - 2.5, v + 2.5) for k, v in enumerate(x)])
        study.tell(trial, value := float(loss(point)))
        yield point, value


def adam(loss: Callable, x: np.ndarray, seed: int) -> Iterator[Trial]:
    optimizer = optax.chain(optax.zero_nans(), optax.clip_by_global_norm(1.0), optax.adam(0.05))
    point, value_and_grad = jnp.asarray(x), jax.jit(jax.value_and_grad(loss))
    state, update = optimizer.init(point), jax.jit(optimizer.update)
    for _ in range(600):
        value, gradient = value_and_grad(point)
        yield np.asarray(point), float(value)
        step, state = update(gradient, state)
        point = point + step


def incumbents(trials: Iterator[Trial]) -> list[tuple[float, int, np.ndarray]]:
    """Return the seconds, the flights and the point at each gain of 1% on the best so far."""
    began, best, found = time.perf_counter(), np.inf, []
    for count, (point, value) in enumerate(trials, 1):
        if value < best - 0.01:
            best = value
            found.append((time.perf_counter() - began, count * FLIGHTS, point))
    return [*found, (time.perf_counter() - began, count * FLIGHTS, found[-1][2])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", default="optimisers.png")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    scenario = uj.replace(uj.load("payload"), {"tune.disk_margin": 0})
    start, as_gains = ravel_pytree(uj.select(scenario, "controller.*.kp", "controller.*.kd"))
    training = uj.sample(scenario, FLIGHTS, key=jax.random.key(arguments.seed))
    delays = scenario.delay + MARGIN * (np.arange(FLIGHTS) % 2)
    training = uj.Batch(scenario, training.values | {"delay": delays})
    unseen = uj.sample(scenario, 1024, key=jax.random.key(arguments.seed + 1000))
    standard = Standard.of(scenario, arguments.seed, (), None)
    watchlist = Watchlist(standard, standard.conditions)

    @jax.jit
    def loss(x: jax.Array) -> jax.Array:
        return jnp.log(uj.evaluate(uj.replace(training, as_gains(jnp.exp(x)))).rmse.mean())

    def score(point: np.ndarray) -> tuple[float, float, bool]:
        gains = as_gains(np.exp(point).astype(np.float32))
        scores = jax.device_get(uj.evaluate(uj.replace(unseen, gains)))
        safe = not scores.diverged.any() and watchlist.reviewed(gains)[1]
        return float(np.median(scores.rmse)), float(scores.rmse.max()), safe

    runs = {}
    for name, method in (("CMA-ES", cma_es), ("Optuna TPE", tpe), ("plain Adam", adam)):
        runs[name] = incumbents(method(loss, np.log(np.asarray(start, float)), arguments.seed))
    history = uj.tune(scenario, seed=arguments.seed, progress=False).history
    cost = np.where(history.holds_margins, history.cost, np.inf)
    runs["tune"] = [
        (
            history.seconds[k],
            history.flights[k],
            np.log(ravel_pytree({p: x[k] for p, x in history.values.items()})[0]),
        )
        for k in np.flatnonzero(cost == np.minimum.accumulate(cost))
    ]

    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
    print("| method | flights to the goal | seconds | best safe median, m | flights in all |")
    print("|---" * 5 + "|")
    for name, run in runs.items():
        seconds, flights, points = zip(*run, strict=True)
        median, worst, safe = map(np.array, zip(*map(score, points), strict=True))
        met = np.flatnonzero(safe & (median <= GOAL[0]) & (worst <= GOAL[1]))
        goal = f"{flights[met[0]]:,} | {seconds[met[0]]:.0f}" if len(met) else "not reached | "
        best = f"{median[safe].min():.3f}" if safe.any() else "none safe"
        print(f"| {name} | {goal} | {best} | {flights[-1]:,} |")
        for ax, spent in zip(axes, (np.array(seconds), np.array(flights)), strict=True):
            (line,) = ax.loglog(spent, median, drawstyle="steps-post", label=name)
            ax.plot(spent[safe], median[safe], "o", color=line.get_color(), markersize=3)
    for ax, label in zip(
        axes, ("time, compilation included (s)", "flights simulated"), strict=True
    ):
        ax.axhline(GOAL[0], color="grey", linestyle=":")
        ax.set_xlabel(label)
    axes[0].set_ylabel("median RMSE on unseen flights (m)")
    axes[1].legend(title="dots: margin held", frameon=False)
    figure.savefig(arguments.plot, dpi=110)


if __name__ == "__main__":
    main()
