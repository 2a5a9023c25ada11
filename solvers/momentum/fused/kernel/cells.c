/* What a subcycle does in a cell, on any space. The law is that of plastic.c, or of elastic/stress.c. */

INLINE Point advance_stress(const Patch *p, long i, Geometry at, const packed v[], double beta, int adaptive)
{
    vec strain[3];
    strain_rate(p, at, 0, v, strain);
    const Point new = next_stress(p, i, 0, strain, beta, adaptive);
    keep_stress(p, i, 0, &new, adaptive);
    return new;
}

/* Take in the forces that are integrated cell by cell. `bounds` gets a bound on their stiffness at each node, and the
 * cell's mean friction. */
INLINE void add_point_forces(const Patch *p, long i, packed f[])
{
#if FORCE_POINTS
    packed v[NODES];
    vec bound[NODES] = {0}, mean_friction = {0};
    at_nodes(p, p->velocity, i, NODES, v);
    EACH_OF(q, FORCE_POINTS) {
        const pair u = unpack(combine(AT_FORCE[q], v));
        vec force[2], stiffness, friction;
        point_forces(p, &AT(p->point_fixed, POINT_FIXED * (FORCE_POINTS * i + q)), (vec[]){u.x, u.y}, force, &stiffness,
                     &friction);
        const packed both = pack(force[0], force[1]);
        mean_friction += FORCE_WEIGHT[q] * friction;
        EACH_OF(n, NODES)
            if (AT_FORCE[q][n]) {
                f[n] = sub(f[n], times(FORCE_WEIGHT[q] * AT_FORCE[q][n], both));
                if (STIFF)
                    bound[n] += STIFFNESS_WEIGHT[q][n] * if_finite(stiffness);
            }
    }
    EACH_OF(n, NODES)
        store(p->bounds, SLOT(n), pack(bound[n], mean_friction));
#endif
}

#if !JUMPS && !SIDES
/* The stress's update is a long chain of roots and divisions. In a short loop of its own, the processor overlaps those
 * of several blocks. */
enum { GROUP = 16 };

PASS(stress_pass)
{
    for (long next = ONWARDS(next_cells, first); next < last;) {
        long blocks[GROUP], count = 0;
        vec strain[GROUP][POINTS][3];
        for (; count < GROUP && next < last; count++, next = ONWARDS(next_cells, next + 1)) {
            const long i = blocks[count] = next;
            packed v[NODES];
            PREFETCH(i);
            at_nodes(p, adaptive ? p->leading : p->velocity, i, NODES, v);
            EACH_OF(q, POINTS)
                strain_rate(p, geometry(p, i, q), q, v, strain[count][q]);
        }
        ONE_BY_ONE(k, count)
            EACH_OF(q, POINTS) {
                const Point new = next_stress(p, blocks[k], q, strain[k][q], beta, adaptive);
                keep_stress(p, blocks[k], q, &new, adaptive);
            }
        ONE_BY_ONE(k, count) {
            const long i = blocks[k];
            packed f[NODES];
            EACH_OF(q, POINTS)
                stress_forces(p, geometry(p, i, q), q, &ROW(stress, 3 * q), f);
            add_point_forces(p, i, f);
            EACH_OF(n, NODES)
                store(p->slots, SLOT(n), f[n]);
        }
    }
}
#endif
