"""The brittle subcycle on a plane in NumPy, written from the manual's equations and not from the forms."""

import numpy as np

E0, NU, LAMBDA0, ALPHA, P0, MU, C_LAB, N_LAB, RHO = 5.96e8, 1 / 3, 1e7, 5, 1e4, 0.7, 2e6, 1e10, 900.0
K0, G0 = E0 / (2 * (1 - NU)), E0 / (2 * (1 + NU))


def cohesion(area):
    return C_LAB * np.sqrt(0.1 / np.sqrt(area))


def subcycles(mesh, h, A, d, v, wind_stress, dt, count, gamma=1.0):
    """From no stress, without Coriolis or a current. Arrays are by face or by edge, as in a snapshot.

    Returns the stress in Pa, the damage, the velocity, and its mean.
    """
    edges, area = mesh["face_edges"], mesh["face_area"]
    corners = np.stack([mesh["node_x"], mesh["node_y"]], axis=-1)[mesh["face_nodes"]]
    sides = np.roll(corners, -1, axis=1) - corners
    gx, gy = sides[..., 1] / area[:, None], -sides[..., 0] / area[:, None]

    def to_edges(values):
        return np.bincount(edges.ravel(), np.broadcast_to(values, edges.shape).ravel())

    def smallest(values):
        least = np.full(len(free), np.inf)
        np.minimum.at(least, edges, values[:, None])
        return least

    free = to_edges(1.0) == 2
    mass, support = to_edges((RHO * h * area / 3)[:, None]), to_edges(area[:, None] / 3)
    S, q, mean = np.zeros((3, len(h))), np.zeros_like(v), np.zeros_like(v)
    f, c = np.exp(-20 * (1 - A)), cohesion(area)
    for _ in range(count):
        (ux, vx), (uy, vy) = ((v[:, edges] * g).sum(axis=2) for g in (gx, gy))
        z = (1 - d) * f
        time, K, G = LAMBDA0 * z ** (ALPHA - 1), K0 * z, G0 * z
        p = np.where(S[0] < 0, np.minimum(1, P0 * h**1.5 * f / np.maximum(-S[0], 1e-300)), 0)
        r = time / (time + (1 - p) * dt)
        S = r * (S + dt * np.array([K * (ux + vy), G * (ux - vy), G * (uy + vx)]))
        load = np.maximum((np.hypot(S[1], S[2]) + MU * S[0]) / c, -S[0] / (c * N_LAB / C_LAB))
        w = (1 - 1 / np.maximum(load, 1)) * np.minimum(1, dt * np.sqrt(G / RHO / area))
        d, S = d + (1 - d) * w, (1 - w) * S

        at = v[:, edges]
        jump = np.array(list(map(to_edges, np.roll(at, -1, axis=2) - np.roll(at, 1, axis=2))))
        harmonic = 2 / to_edges(1 / (h * K)[:, None])
        q = free * smallest(r * (1 - w)) * (q + 2 / 3 * gamma * dt * harmonic * jump)
        xx, yy, xy = ((h * area * part)[:, None] for part in (S[0] + S[1], S[0] - S[1], S[2]))
        internal = np.array([xx * gx + xy * gy, xy * gx + yy * gy])
        internal += np.roll(q[:, edges], 1, axis=2) - np.roll(q[:, edges], -1, axis=2)
        friction = 1026 * 5.5e-3 * np.hypot(*v) * support
        force = support * wind_stress - np.array(list(map(to_edges, internal)))
        mean, v = mean + v / count, free * (mass / dt * v + force) / (mass / dt + friction)
    return S, d, v, mean
