"""Plants and controllers written out from their equations, for python-control."""

import control
import numpy as np

GRAVITY = 9.81


def slung_plant(mass, inertia, load, length, lag):
    """Return A and B in the plane, for (x, v, φ, φ', θ, θ', moment) and the moment demanded.

    x is the load's. φ is the cable's lean and θ the airframe's, both with the top towards +x.
    """
    A, B = np.zeros((7, 7)), np.zeros((7, 1))
    A[0, 1] = A[2, 3] = A[4, 5] = 1
    A[1, 2] = GRAVITY
    A[3, [2, 4]] = np.array([-1, 1]) * (mass + load) * GRAVITY / (mass * length)
    A[5, 6], A[6, 6], B[6] = 1 / inertia, -1 / lag, 1 / lag
    return A, B


def sampled_response(A, B, K, dt, omega):
    """Return L(ω) of u = -K x, held for `dt`."""
    held = control.c2d(control.ss(A, B, K, 0), dt)
    return held(np.exp(1j * omega * dt))


def disk_margin(L):
    """Return it from a dense sweep of L."""
    return 1 / np.abs(1 / (1 + L) - 0.5).max()
