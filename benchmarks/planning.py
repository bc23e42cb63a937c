"""The race beside CasADi with IPOPT, and the pace of predictive control and of training.

    python -m benchmarks.planning [race] [casadi] [control] [policy]

CasADi solves the same problem by multiple shooting: RK4, rotor thrusts held over each interval,
one duration for each leg, and limits at the nodes only. Both times include building the problem.
The second plan reuses what the first compiled, and nothing of its solution. Only the first is to be
compared with CasADi.
"""

import sys
import time
from collections.abc import Callable

import jax
import numpy as np

import udaan_jax as uj

INTERVALS = 20  # in each leg
MOST_SECONDS = 240
MOVED = 0.5  # m, the most by which each gate moves along each axis


def race() -> None:
    def timed(label: str, scenario: Callable[[], uj.Scenario]) -> None:
        start, cpu = time.perf_counter(), time.process_time()
        result = uj.plan(scenario(), progress=False)
        seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
        assert result.success
        print(
            f"{label}: a flight of {result.duration:.3f} s, in {seconds:.1f} s ({cpu:.1f} s of CPU)"
        )

    def moved() -> uj.Scenario:
        scenario = uj.load("race")
        shifts = np.random.default_rng(0).uniform(-MOVED, MOVED, scenario.plan.through.shape)
        return uj.replace(scenario, {"plan.through": np.asarray(scenario.plan.through) + shifts})

    timed("plan, from cold", lambda: uj.load("race"))
    timed("plan, a second in the same process, with moved gates", moved)


def casadi() -> None:
    import casadi as ca

    scenario = uj.load("race")
    task, vehicle = scenario.plan, scenario.vehicle
    start, cpu = time.perf_counter(), time.process_time()
    mass, J = float(vehicle.mass), np.diag(vehicle.inertia).astype(float)
    x, u, h = ca.SX.sym("x", 13), ca.SX.sym("u", 4), ca.SX.sym("h")

    def rates(x):
        unit = x[6:10] / ca.norm_2(x[6:10])  # or the solver gains thrust by stretching it
        v, w, q, Omega = x[3:6], unit[0], unit[1:], x[10:]
        wrench = np.asarray(vehicle.rotors.allocation(), float)[2:] @ u
        b3 = ca.DM([0, 0, 1]) + 2 * ca.cross(
            q, ca.cross(q, ca.DM([0, 0, 1])) + w * ca.DM([0, 0, 1])
        )
        spin = (wrench[1:] - ca.cross(Omega, J * Omega)) / J
        turn = -ca.dot(q, Omega) / 2, (w * Omega + ca.cross(q, Omega)) / 2
        return ca.vertcat(v, wrench[0] / mass * b3 - ca.DM([0, 0, 9.81]), *turn, spin)

    k1 = rates(x)
    k2 = rates(x + h / 2 * k1)
    k3 = rates(x + h / 2 * k2)
    step = ca.Function("step", [x, u, h], [x + h / 6 * (k1 + 2 * (k2 + k3) + rates(x + h * k3))])

    points = np.vstack([task.start, task.through, task.goal]).astype(float)
    legs, problem = len(points) - 1, ca.Opti()
    count = legs * INTERVALS
    X, U, T = problem.variable(13, count + 1), problem.variable(4, count), problem.variable(legs)
    steps = ca.vec(ca.repmat(T.T, INTERVALS, 1)).T / INTERVALS
    problem.minimize(ca.sum1(T))
    problem.subject_to(X[:, 1:] == step.map(count)(X[:, :-1], U, steps))
    problem.subject_to(problem.bounded(0, U, float(np.max(vehicle.rotors.max_thrust))))
    problem.subject_to(T >= 0.05)
    for axis, most in enumerate(np.asarray(task.max_angular_velocity, float)):
        problem.subject_to(problem.bounded(-most, X[10 + axis, :], most))
    problem.subject_to(X[:, 0] == np.r_[points[0], 0, 0, 0, 1, np.zeros(6)])
    problem.subject_to(X[:6, -1] == np.r_[points[-1], 0, 0, 0])
    problem.subject_to(X[7:, -1] == 0)
    for k in range(1, legs):
        problem.subject_to(ca.sumsqr(X[:3, k * INTERVALS] - points[k]) <= float(task.radius) ** 2)

    guess, along = np.zeros((13, count + 1)), np.arange(count + 1) / INTERVALS
    guess[:3], guess[6] = [np.interp(along, np.arange(legs + 1), row) for row in points.T], 1
    problem.set_initial(X, guess)
    problem.set_initial(U, mass * 9.81 / 4)
    problem.set_initial(T, np.linalg.norm(np.diff(points, axis=0), axis=1) / 6)
    options = {"print_level": 0, "sb": "yes", "max_wall_time": MOST_SECONDS, "tol": 1e-4}
    problem.solver("ipopt", {"expand": True, "print_time": False}, options)
    solution = problem.solve_limited()
    seconds, status = time.perf_counter() - start, solution.stats()["return_status"]
    spent = f"{seconds:.1f} s ({time.process_time() - cpu:.1f} s of CPU, {status})"
    print(f"CasADi: a flight of {solution.value(T).sum():.3f} s, in {spent}")


def control() -> None:
    vehicle = uj.QuadrotorPayload(rotors=uj.Rotors(max_thrust=6.0, time_constant=0.03))
    path = uj.Lissajous([1.5, 1, 0.2], [0.15, 0.3, 0.2], center=[0, 0, 1])
    ball = uj.Sphere([0.46, -0.54, 0.83], 0.2)
    for kind in uj.MPPIController, uj.MPCController:
        law = kind(vehicle, delay=0.01, avoid=ball)
        scenario = uj.Scenario(vehicle, law, path, dt=0.005, control_period=0.02, delay=0.01)
        times = []
        for _ in range(3):
            start = time.perf_counter()
            assert not jax.block_until_ready(uj.evaluate(scenario)).diverged
            times.append(time.perf_counter() - start)
        pace = scenario.duration / min(times)
        print(
            f"{kind.__name__}: {pace:.1f} times real time, after a first call of {times[0]:.0f} s"
        )


def policy() -> None:
    start = time.perf_counter()
    result = uj.train(uj.load("policy"), progress=False)
    trained, judged, after = result.history.seconds[-1], time.perf_counter() - start, result.after
    print(f"policy: trained in {trained:.1f} s and judged by {judged:.1f} s.", end=" ")
    print(
        f"Its RMSE has a mean of {after.rmse.mean():.3f} m, and a worst of {after.rmse_worst:.3f}"
    )


if __name__ == "__main__":
    cases = {case.__name__: case for case in (policy, race, casadi, control)}
    for name in sys.argv[1:] or cases:
        cases[name]()
