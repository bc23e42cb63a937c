"""Closed-loop throughput of udaan_jax beside crazyflow, MuJoCo MJX and udaan.

Every contender flies the "throughput" scenario's path at 500 Hz from the same offsets, and
returns each flight's RMSE. A gradient is that of the mean RMSE with respect to the gains.

    contenders  who runs, at which batch sizes
    jobs        one measurement, and the fresh process that takes it
    worker      what that process does: time a contender, and check its flights
    course      the path and offsets, written out for peers that do not import udaan_jax
    ours, with_crazyflow, with_mjx, with_udaan    each has `prepare(job)`, which returns the run
    sharding    a JAX peer's batch over the devices, and its gradient
    report, plot
"""
