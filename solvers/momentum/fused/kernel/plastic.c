/* The viscous-plastic stress and traction, in the schemes of subcycling.py and adaptive.py. */

/* What the stress's update leaves for the terms on edges. `law` is the stress that belongs to the strain rate. */
typedef struct { vec stress[3], law[3], zeta, delta, weight; } Point;

INLINE Point return_stress(const Patch *p, long i, int q, const vec strain[3], double beta)
{
    const vec old[3] = {ROW(stress, 3 * q), ROW(stress, 3 * q + 1), ROW(stress, 3 * q + 2)};
    Point new = {.weight = beta * AT(p->weight, i)};
    update_stress(p, i, q, old, strain, AT(p->strength, i), new.weight, ROW(held, q), new.stress, &new.delta,
                  &new.zeta);
    return new;
}

INLINE Point relax_stress(const Patch *p, long i, int q, const vec strain[3])
{
    Point new = {.weight = AT(p->weight, i)};
    const vec w = new.weight;
    vec half_width;
    stress_law(p, i, q, strain, AT(p->strength, i), new.law, &new.delta, &new.zeta, &half_width);
    EACH_OF(c, 3) {
        const vec old = ROW(stress, 3 * q + c);
        new.stress[c] = old + (c ? w * p->shear_ratio : w) * (new.law[c] - old);
    }
    if (JUMPS) {
        vec held = larger(new.delta, choose(w < p->hold_below, (1 - w) * AT(p->held, i), all(0)));
        AT(p->held, i) = held;
        if (any(held > new.delta))
            new.zeta = choose(held > new.delta, half_width / held, new.zeta);
    }
    return new;
}

INLINE Point next_stress(const Patch *p, long i, int q, const vec strain[3], double beta, int adaptive)
{
    return adaptive ? return_stress(p, i, q, strain, beta) : relax_stress(p, i, q, strain);
}

INLINE void keep_stress(const Patch *p, long i, int q, const Point *new, int adaptive)
{
    EACH_OF(c, 3)
        ROW(stress, 3 * q + c) = new->stress[c];
    if (adaptive)
        ROW(held, q) = new->delta;
}

#if JUMPS
INLINE pair next_traction(const Patch *p, pair old, const vec zetas[2], const vec slopes[2], vec weight, int adaptive)
{
    vec q[2];
    if (adaptive) {
        update_traction(p, (vec[]){old.x, old.y}, zetas, slopes, weight, q);
        return (pair){q[0], q[1]};
    }
    jump_traction(p, zetas, slopes, q);
    return (pair){old.x + weight * (q[0] - old.x), old.y + weight * (q[1] - old.y)};
}
#endif

/* The stress keeps its place in the yield curve, or follows its trend there as in adaptive.py. The first guess at
 * Delta is that of v. */
INLINE void begin_adapting(const Patch *p, long i, int q, const packed v[], vec rest)
{
    vec strain[3], delta;
    strain_rate(p, geometry(p, i, q), q, v, strain);
    deformation(p, i, q, strain, &delta);
    ROW(held, q) = delta;
    const vec ratio = choose(delta > p->flowing, all(p->trend_ratio), all(0));
    const vec before = AT(p->carried_strength, i), inverse = 1 / larger(before, all(p->tiny * p->tiny));
    EACH_OF(c, 3) {
        vec place = choose(before > 0, ROW(stress, 3 * q + c) * inverse, c ? all(0) : rest);
        if (p->trending) {
            const vec change = ratio * (ROW(trend, 3 * q + c) + p->trend_gain * place);
            place += change;
            ROW(trend, 3 * q + c) = change - p->trend_gain * place;
        }
        ROW(stress, 3 * q + c) = AT(p->strength, i) * place;
    }
}

/* Fit the last substep's stress to the present strength, and return the share that can linger. */
INLINE vec carry_stress(const Patch *p, long i)
{
    packed v[NODES];
    vec kept, size, rest;
    if (p->adaptive)
        at_nodes(p, p->velocity, i, NODES, v);
    for (int q = 0; q < POINTS; q++) {
        stress_size(p, (vec[]){ROW(stress, 3 * q), ROW(stress, 3 * q + 1), ROW(stress, 3 * q + 2)}, &size, &rest);
        kept = smaller(all(1), p->lingering * AT(p->strength, i) / (size + p->tiny));
        if (p->adaptive)
            begin_adapting(p, i, q, v, rest);
        else
            EACH_OF(c, 3)
                ROW(stress, 3 * q + c) *= kept;
    }
    for (int point = 0; SIDES && p->adaptive && point < 6; point++) {
        ROW(side_traction, 2 * point) *= kept, ROW(side_traction, 2 * point + 1) *= kept;
        ROW(side_delta, point) = all(-1);
    }
    return kept;
}
