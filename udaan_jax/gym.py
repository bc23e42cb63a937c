"""A scenario as a Gymnasium environment. It needs `pip install gymnasium`.

Importing this module registers "udaan_jax/Flight-v0" for `gymnasium.make` and `make_vec`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax._core import dotted, roles
from udaan_jax._core.arrays import Key, Scalar, choose
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Choice, Instance, Static
from udaan_jax.control import Controller, policy
from udaan_jax.simulation import Scenario, local, sample, start, step
from udaan_jax.simulation.loop import Sample, Simulation
from udaan_jax.vehicles import Vehicle
from udaan_jax.vehicles.inputs import Inputs

try:
    import gymnasium
    from gymnasium.vector import AutoresetMode, VectorEnv
    from gymnasium.vector.utils import batch_space
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("udaan_jax.gym needs: pip install gymnasium") from error

__all__ = ["FlightEnv", "FlightVectorEnv", "closeness"]

Reward = Callable[[Scenario, Sample], Scalar]
MAX_ENVS = 2**20
_BOUND = 1e4  # observations are clipped to this


class _NothingDrawnError(InputError, TypeError):
    """Stable-Baselines3 asks for a render mode first, and tries without one on a `TypeError`."""


def closeness(scenario: Scenario, sample: Sample) -> Scalar:
    """Return the default reward: 1 on the trajectory, and 1/e at a metre from it.

    Examples:
        ```python
        from udaan_jax.gym import closeness
        scenario = uj.load("quadrotor")
        _, sample = uj.step(scenario, uj.start(scenario))
        print(closeness(scenario, sample))
        ```
    """
    return jnp.exp(-jnp.linalg.norm(sample.error))


class FlightVectorEnv(VectorEnv):
    """Many flights of a scenario, in which the agent takes the controller's place.

    An observation is the measured state, flattened, with positions taken from the reference; then
    the reference's velocity, acceleration, and the cosine and sine of its yaw. Each episode draws
    anew from `uncertainty`. It terminates where a flight would diverge, is truncated at
    `duration`, and restarts at the next step.

    Args:
        num_envs: How many flights run side by side.
        reward: `reward(scenario, sample)` in `jax.numpy`. It sees the sample after the action.
        action: What an action is, which is held for the scenario's `control_period`. "actuators"
            has a number for each, from -1 at its lower limit to 1 at its upper. A multirotor also
            takes "body_rates" and "force", scaled as a `Policy` scales them.
        arrays: "numpy", or "jax" to leave the results on their device.
        max_episode_steps: Truncates an episode after this many actions, if `duration` has not.
        render_mode: Must be None.

    Examples:
        ```python
        from udaan_jax.gym import FlightVectorEnv
        env = FlightVectorEnv(uj.load("quadrotor"), 8, action="body_rates")
        seen, _ = env.reset(seed=0)
        seen, rewards, terminated, truncated, _ = env.step(env.action_space.sample())
        ```
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}  # noqa: RUF012

    def __init__(
        self,
        scenario: Scenario,
        num_envs: int = 1,
        reward: Reward = closeness,
        *,
        action: str = "actuators",
        arrays: str = "numpy",
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
    ) -> None:
        scenario = Instance(Scenario).convert(scenario, "scenario")
        self.num_envs = Static(int).convert(num_envs, "num_envs")
        if self.num_envs > MAX_ENVS:
            raise InputError(f"num_envs must be at most {MAX_ENVS:,}, got {self.num_envs:,}.")
        if render_mode is not None:
            raise _NothingDrawnError(
                "must be None, as nothing is drawn here. To watch an agent, make it a Controller "
                "and call uj.rollout(scenario).play().",
                path="render_mode",
            )
        if max_episode_steps is not None:
            steps = Static(int).convert(max_episode_steps, "max_episode_steps")
            limit = steps * scenario.control_steps * scenario.dt
            scenario = dotted.put(scenario, "duration", min(scenario.duration, limit))
        on_host = Choice("numpy", "jax").convert(arrays, "arrays") == "numpy"
        self._out: Callable[[Any], Any] = np.array if on_host else jnp.asarray
        self._source = local.localised_for(sample(scenario, 1).scenario, scenario.uncertainty)
        self._reward = local.seen_by_user(reward, self._source)
        agent = _Agent.of(scenario, Choice(*policy.COMMANDS).convert(action, "action"))
        self._scenario = dotted.put(self._source, "controller", agent)
        if scenario.controller.default_tracking() is not None:  # it reads that law's memory
            self._scenario = dotted.put(self._scenario, "tracking", None)
        self._now: tuple[_Episode, jax.Array] | None = None
        self._ended = np.zeros(self.num_envs, bool)

        key = jax.random.key(0)
        _, seen = eqx.filter_eval_shape(_begin, self._scenario, self._draw(key), key, self.num_envs)
        size = seen.shape[1]
        self.single_observation_space = gymnasium.spaces.Box(-_BOUND, _BOUND, (size,), np.float32)
        self.single_action_space = gymnasium.spaces.Box(-1.0, 1.0, (agent.size,), np.float32)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start every flight anew, or only those where `options["reset_mask"]` is true."""
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.dtype != bool or mask.shape != self._ended.shape:
            raise InputError(f"must be {self.num_envs} booleans, got {mask!r:.60}.", "reset_mask")
        if self._now is None and not mask.all():
            raise gymnasium.error.ResetNeeded("Call reset() without a mask first.")
        super().reset(seed=seed)
        self._now = now = self._fresh() if mask.all() else _restart(mask, self._fresh(), self._now)
        self._ended = self._ended & ~mask
        return self._out(now[1]), {}

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict]:
        """Return observations, rewards, terminations, truncations and an empty dict."""
        if self._now is None:
            raise gymnasium.error.ResetNeeded("Call reset() before step().")
        actions = actions if isinstance(actions, jax.Array) else np.asarray(actions, float)
        if actions.shape != self.action_space.shape:
            raise InputError(
                f"actions must have shape {self.action_space.shape}, a row for each environment, "
                f"got {actions.shape}."
            )
        now, outcome = _act(self._scenario, self._now[0], actions, self._reward)
        if self._ended.any():
            nothing = tuple(np.zeros(x.shape, x.dtype) for x in outcome)
            now, outcome = _restart(self._ended, (self._fresh(), nothing), (now, outcome))
        self._now, self._ended = now, np.asarray(outcome[1]) | np.asarray(outcome[2])
        rewards, terminated, truncated = map(self._out, outcome)
        return self._out(now[1]), rewards, terminated, truncated, {}

    def _fresh(self) -> tuple["_Episode", jax.Array]:
        draws, noise = (jax.random.key(n) for n in self.np_random.integers(2**31, size=2))
        return _begin(self._scenario, self._draw(draws), noise, self.num_envs)

    def _draw(self, key: Key) -> dict[str, Any]:
        batch = sample(self._source, self.num_envs, key=key)
        if batch.scenario.delay_steps > self._source.delay_steps:
            raise InputError(
                f"was drawn beyond {self._source.max_delay:g} s. Set max_delay.", path="delay"
            )
        return {path: x for path, x in batch.values.items() if not path.startswith("controller.")}


class FlightEnv(gymnasium.Env):
    """One flight at a time. See `FlightVectorEnv`, which is far quicker for each sample.

    Args:
        reward: As for `FlightVectorEnv`.
        options: Its keyword arguments, such as `action` and `max_episode_steps`.

    Examples:
        ```python
        from udaan_jax.gym import FlightEnv
        env = FlightEnv(uj.load("quadrotor"), max_episode_steps=100)
        seen, _ = env.reset(seed=0)
        seen, reward, terminated, truncated, _ = env.step(env.action_space.sample())
        ```
    """

    def __init__(self, scenario: Scenario, reward: Reward = closeness, **options: Any) -> None:
        self._flights = FlightVectorEnv(scenario, 1, reward, **options)
        self.observation_space = self._flights.single_observation_space
        self.action_space = self._flights.single_action_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start a new flight."""
        super().reset(seed=seed)
        self._flights.np_random = self.np_random
        return self._flights.reset()[0][0], {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Return the observation, reward, termination, truncation and an empty dict."""
        seen, reward, terminated, truncated, _ = self._flights.step(np.asarray(action)[None])
        return seen[0], float(reward[0]), bool(terminated[0]), bool(truncated[0]), {}


class _Agent(Controller):
    """Holds the controller's place, so that the loop carries the vehicle's own command."""

    model: Vehicle  # the nominal one: an agent does not know what was drawn
    inputs: Inputs
    kind: str = eqx.field(static=True)
    size: int = eqx.field(static=True)

    @staticmethod
    def of(scenario: Scenario, kind: str) -> "_Agent":
        vehicle, first = scenario.vehicle, start(scenario)
        inputs = eqx.filter_jit(Inputs.of)(vehicle, first.state, first.command)
        size = inputs.scale.size if kind == "actuators" else policy.action_size(vehicle, kind)
        return _Agent(vehicle, inputs, kind, size)

    def __call__(self, memory: None, state: Any, target: Any, dt: float) -> tuple[Any, None]:
        return self.inputs.middle, memory

    def command(self, action: jax.Array) -> Any:
        if self.kind == "actuators":
            return self.inputs.demand(action)
        return policy.command_for(self.model, self.kind, action)


class _Episode(NamedTuple):
    drawn: dict[str, Any]
    simulation: Simulation
    allowed: Scalar  # m, the error at which the flight has diverged


@eqx.filter_jit
def _begin(nominal: Scenario, drawn: dict[str, Any], key: Key, size: int) -> tuple[_Episode, Any]:
    def begin(drawn: dict[str, Any], flight: jax.Array) -> tuple[_Episode, jax.Array]:
        scenario = dotted.put_all(nominal, drawn)
        simulation = start(scenario, key=key, flight=flight)
        _, seen = step(scenario, simulation)
        allowed = jnp.linalg.norm(seen.error) + scenario.max_error
        return _Episode(drawn, simulation, allowed), _observation(scenario, seen)

    return jax.vmap(begin)(drawn, jnp.arange(size))


@eqx.filter_jit
def _act(nominal: Any, episodes: _Episode, actions: Any, reward: Reward) -> tuple[Any, Any]:
    def act(episode: _Episode, action: jax.Array) -> tuple[Any, Any]:
        scenario = dotted.put_all(nominal, episode.drawn)
        command = nominal.controller.command(action)
        now = jax.lax.fori_loop(
            0,
            scenario.control_steps,
            lambda _, x: step(scenario, x, command)[0],
            episode.simulation,
        )
        _, seen = step(scenario, now, command)  # a look ahead: the next step measures the same
        finite = jnp.isfinite(sum(jnp.sum(x) for x in jax.tree.leaves((seen.state, command))))
        terminated = ~(finite & (jnp.linalg.norm(seen.error) <= episode.allowed))
        earned = jnp.where(finite, reward(scenario, seen), 0.0)
        outcome = earned, terminated, now.step >= scenario.steps
        return (episode._replace(simulation=now), _observation(scenario, seen)), outcome

    return jax.vmap(act)(episodes, actions)


_restart = jax.jit(jax.vmap(choose))


def _observation(scenario: Scenario, seen: Sample) -> jax.Array:
    pieces = []
    for name, value in dotted.children(seen.measured).items():
        is_place = roles.role_at(seen.measured, name) == "position" and value.shape[-1:] == (3,)
        value = value - jnp.broadcast_to(seen.reference, value.shape) if is_place else value
        pieces += [x.ravel() for x in jax.tree.leaves(value)]
    target = scenario.controller.target(scenario.reference, seen.time)
    pieces += [target.velocity, target.acceleration, jnp.cos(target.yaw), jnp.sin(target.yaw)]
    return jnp.nan_to_num(jnp.hstack(pieces)).clip(-_BOUND, _BOUND).astype(jnp.float32)


gymnasium.register(
    "udaan_jax/Flight-v0",
    entry_point="udaan_jax.gym:FlightEnv",
    vector_entry_point="udaan_jax.gym:FlightVectorEnv",
)
