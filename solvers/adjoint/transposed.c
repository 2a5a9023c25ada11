/* The passes of the transposed subcycles, which transposed.py describes. `velocity` holds lambda, `stress` tau and
 * `traction` q, and `assembled` the jumps that are left over. They run in the wavefront of the forward passes, under the same names.
 *
 * A solve ends with a subcycle that is not `adaptive`. That leaves lambda alone, and finds what is left over. */

#define CELL(row) AT(p->point_fixed, CELL_ROWS * i + (row))
#define NODE(row) AT(p->node_fixed, NODE_ROWS * i + (row))

/* x, where the rows of m are its coefficients. */
INLINE void solve(const vec m[3][3], const vec r[3], vec x[3])
{
    vec cofactor[3][3];
    EACH_OF(a, 3)
        EACH_OF(b, 3)
            cofactor[a][b] = m[(a + 1) % 3][(b + 1) % 3] * m[(a + 2) % 3][(b + 2) % 3] -
                             m[(a + 1) % 3][(b + 2) % 3] * m[(a + 2) % 3][(b + 1) % 3];
    const vec inverse = 1 / (m[0][0] * cofactor[0][0] + m[0][1] * cofactor[0][1] + m[0][2] * cofactor[0][2]);
    EACH_OF(b, 3)
        x[b] = inverse * (cofactor[0][b] * r[0] + cofactor[1][b] * r[1] + cofactor[2][b] * r[2]);
}

/* Update tau, and find its forces. `pull` is z. */
INLINE void advance_stress(const Patch *p, long i, vec pull, double beta, int adaptive, packed f[3])
{
    const Geometry at = geometry(p, i, 0);
    const vec s = (adaptive ? beta : p->rate) * AT(p->weight, i), elastic[3] = {s, s * p->shear_ratio, s * p->shear_ratio};
    packed v[3];
    vec strain[3], excess[3], stress[3], m[3][3], change[3];
    at_nodes(p, adaptive ? p->leading : p->velocity, i, 3, v);
    strain_rate(p, at, 0, v, strain);
    EACH_OF(a, 3)
        strain[a] += CELL(LEFT_STRAIN + a);
    EACH_OF(a, 3) {
        excess[a] = JUMPS ? CELL(LOG_SLOPE + a) * pull - ROW(stress, a) : -ROW(stress, a);
        EACH_OF(b, 3) {
            m[a][b] = CELL(TANGENT + 3 * b + a);
            excess[a] += m[a][b] * strain[b];
        }
        m[a][a] += elastic[a];
    }
    if (RETURNS)
        solve(m, excess, change);
    const vec share = RETURNS ? s : s / (s + CELL(VISCOSITY));
    EACH_OF(a, 3) {
        ROW(stress, a) = stress[a] = ROW(stress, a) + (RETURNS ? elastic[a] * change[a] : share * excess[a]);
        if (!RETURNS || !adaptive)
            CELL(STRAIN + a) = RETURNS ? strain[a] - change[a] : CELL(STRAIN + a) + share * (strain[a] - CELL(STRAIN + a));
        if (!adaptive)
            CELL(LEFT_STRAIN + a) = choose(AT(p->strength, i) > 0, strain[a] - CELL(STRAIN + a), all(0));
    }
    stress_forces(p, at, 0, stress, f);
}

#if JUMPS
/* Transposed, the traction comes before the stress. So this pass has only the differences along the sides. */
PASS(stress_pass)
{
    EACH_BLOCK(next_cells) {
        packed v[3];
        at_nodes(p, adaptive ? p->leading : p->velocity, i, 3, v);
        EACH_OF(n, 3)
            store(p->slots, SLOT(n), sub(v[(n + 1) % 3], v[(n + 2) % 3]));
    }
}

PASS(traction_pass)
{
    EACH_BLOCK(next_nodes) {
        const vec elastic = (adaptive ? beta : p->rate) * NODE(JUMP_MODULUS), S = NODE(JUMP_STIFFNESS);
        const packed jump = add(sum_slots(p, i), load(p->assembled, i));
        const packed plastic = scale(1 / (S + elastic + p->tiny), add(load(p->traction, i), scale(elastic, jump)));
        store(p->traction, i, scale(S, plastic));
        if (!adaptive)
            store(p->assembled, i, scale(choose(S > 0, all(1), all(0)), sub(jump, plastic)));
    }
}

PASS(force_pass)
{
    EACH_BLOCK(next_cells) {
        packed q[3], f[3];
        vec pull = all(0);
        at_nodes(p, p->traction, i, 3, q);
        EACH_OF(n, 3) {
            const pair traction = unpack(q[n]);
            pull += CELL(COUPLING + 2 * n) * traction.x + CELL(COUPLING + 2 * n + 1) * traction.y;
        }
        advance_stress(p, i, pull, beta, adaptive, f);
        EACH_OF(n, 3)
            store(p->slots, SLOT(n), add(f[n], sub(q[(n + 2) % 3], q[(n + 1) % 3])));
    }
}
#else
PASS(stress_pass)
{
    EACH_BLOCK(next_cells) {
        packed f[3];
        advance_stress(p, i, all(0), beta, adaptive, f);
        EACH_OF(n, 3)
            store(p->slots, SLOT(n), f[n]);
    }
}
#endif

/* A slip wall's normal and its force change places. */
INLINE pair along_wall(const Patch *p, long i, pair v)
{
    if (!SLIPS)
        return v;
    const pair normal = unpack(load(p->normal, i)), reaction = unpack(load(p->reaction, i));
    const vec across = v.x * reaction.x + v.y * reaction.y;
    return (pair){v.x - across * normal.x, v.y - across * normal.y};
}

INLINE pair net_force(const Patch *p, long i, pair internal)
{
    const pair v = unpack(load(p->velocity, i));
    return along_wall(p, i, (pair){NODE(FORCE) - internal.x - (NODE(SLOPE) * v.x + NODE(SLOPE + 2) * v.y),
                                   NODE(FORCE + 1) - internal.y - (NODE(SLOPE + 1) * v.x + NODE(SLOPE + 3) * v.y)});
}

/* The change of lambda under a force, in which the node's own terms are implicit. */
INLINE packed node_change(const Patch *p, long i, pair f, double beta, mask moves)
{
    const vec xx = NODE(SLOPE) + beta * NODE(INERTIA), yy = NODE(SLOPE + 3) + beta * NODE(INERTIA);
    const vec xy = NODE(SLOPE + 2), yx = NODE(SLOPE + 1), inverse = 1 / (xx * yy - xy * yx);
    return pack(choose(moves, inverse * (yy * f.x - xy * f.y), all(0)), choose(moves, inverse * (xx * f.y - yx * f.x), all(0)));
}

PASS(velocity_pass)
{
    EACH_BLOCK(next_nodes) {
        const pair force = net_force(p, i, unpack(sum_slots(p, i)));
        const mask moves = AT(p->pace, i) < INFINITY;
        if (!adaptive) {
            store(p->residual, i, pack(choose(moves, force.x, all(0)), choose(moves, force.y, all(0))));
            continue;
        }
        const packed change = node_change(p, i, force, beta, moves), next = add(load(p->velocity, i), change);
        store(p->velocity, i, next);
        store(p->leading, i, add(next, times(p->extrapolation, change)));
    }
}

/* Start from 0. Nodes that feel no stress are solved at once, and then held. */
static void prepare(const Patch *p, int chunk)
{
    for (long i = 0; i < p->cell_blocks; i++)
        EACH_OF(a, 3)
            ROW(stress, a) = CELL(STRAIN + a) = all(0);
    for (long i = 0; i < p->node_blocks; i++) {
        const mask mobile = AT(p->mobile, i) > 0, icy = NODE(INERTIA) > 0;
        store(p->velocity, i, (packed){0});
        store(p->velocity, i, node_change(p, i, net_force(p, i, (pair){0}), 0, mobile & ~icy));
        store(p->leading, i, load(p->velocity, i));
        if (JUMPS)
            store(p->traction, i, (packed){0});
        AT(p->pace, i) = choose(mobile & icy, all(0), all(INFINITY));
    }
}
