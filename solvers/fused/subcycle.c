/* The subcycle of solvers/subcycling.py on Crouzeix-Raviart elements, in four passes.
 *
 * Side i of a cell has the difference d_i = v_(i+1) - v_(i+2), and the jump of an edge is the sum
 * of the differences of its two sides. Whatever an edge takes from its two cells it combines
 * commutatively, so their order, which depends on the partition, does not reach the bits. */

/* These bits take the offset of a side's slot to that of its cell. */
#define CELL_SLOT (6 * LANES)

int lanes(void) { return LANES; }

typedef struct { vec mean, difference, shear; } triple;

INLINE void on_sides(const Patch *p, const double *array, long i, packed value[3])
{
    const int *edges = p->cell_edges + 3 * LANES * i;
    value[0] = fetch(array, edges, 0);
    value[1] = fetch(array, edges + LANES, 0);
    value[2] = fetch(array, edges + 2 * LANES, 0);
}

INLINE packed from_both_sides(const Patch *p, long i)
{
    const int *slots = p->edge_slots + 2 * LANES * i;
    return add(fetch(p->slots, slots, 0), fetch(p->slots, slots + LANES, 0));
}

INLINE pair from_cell(const Patch *p, long i, int which)
{
    return unpack(fetch(p->slots, p->edge_slots + LANES * (2 * i + which), CELL_SLOT));
}

/* The derivatives of both components along x and along y. */
INLINE void derivatives(const Patch *p, long i, const packed v[3], pair *dx, pair *dy)
{
    pair a = unpack(sub(v[0], v[1])), b = unpack(sub(v[2], v[0]));
    vec x1 = AT(p->gradient[0], i), y1 = AT(p->gradient[1], i);
    vec x2 = AT(p->gradient[2], i), y2 = AT(p->gradient[3], i);
    *dx = (pair){x2 * b.x - x1 * a.x, x2 * b.y - x1 * a.y};
    *dy = (pair){y2 * b.x - y1 * a.x, y2 * b.y - y1 * a.y};
}

INLINE triple strain_rate(const Patch *p, long i, const packed v[3])
{
    pair dx, dy;
    derivatives(p, i, v, &dx, &dy);
    triple e = {dx.x + dy.y, dx.x - dy.y, dy.x + dx.y};
    if (p->curved) {
        pair sum = unpack(add(add(v[0], v[1]), v[2]));
        vec mx = AT(p->curvature[0], i), my = AT(p->curvature[1], i);
        e.mean -= sum.x * mx + sum.y * my;
        e.difference += sum.x * mx - sum.y * my;
        e.shear += sum.y * mx + sum.x * my;
    }
    return e;
}

INLINE vec elliptic_square(triple e, double weight)
{
    return e.mean * e.mean + (e.difference * e.difference + e.shear * e.shear) * weight;
}

INLINE vec deformation(const Patch *p, vec delta0_squared)
{
    return root(p->min_deformation * p->min_deformation + delta0_squared);
}

/* A pass works on a copy of the patch, so that the compiler knows that its stores leave that alone.
 * For each block it also prefetches one vector, counting from `ahead`. */
#define PASS(name) static void name(const Patch *patch, long first, long last, size_t ahead)
#define PREFETCH() __builtin_prefetch((const void *)(ahead + sizeof(vec) * (i - first)))

PASS(relax_stress)
{
    const Patch p = *patch;
    const double inverse_e2 = 1 / (p.ellipse_ratio * p.ellipse_ratio);
    for (long i = first; i < last; i++) {
        PREFETCH();
        packed v[3];
        on_sides(&p, p.velocity, i, v);
        store(p.slots, 4 * i, sub(v[1], v[2]));
        store(p.slots, 4 * i + 1, sub(v[2], v[0]));
        store(p.slots, 4 * i + 2, sub(v[0], v[1]));

        triple e = strain_rate(&p, i, v);
        vec delta0_squared = elliptic_square(e, inverse_e2), delta = deformation(&p, delta0_squared);
        vec w = AT(p.weight, i), w_shear = w * p.shear_ratio;
        vec held = larger(delta, choose(w < p.hold_below, (1 - w) * AT(p.held, i), all(0)));
        AT(p.held, i) = held;
        /* One division gives the viscosities of both the stress and the penalty. */
        vec pressure = 0.5 * AT(p.strength, i), quotient = pressure / (delta * held);
        vec zeta = quotient * held, eta = zeta * inverse_e2;
        if (p.replacement_pressure)
            pressure = zeta * root(delta0_squared);
        AT(p.stress[0], i) += w * (zeta * e.mean - pressure - AT(p.stress[0], i));
        AT(p.stress[1], i) += w_shear * (eta * e.difference - AT(p.stress[1], i));
        AT(p.stress[2], i) += w_shear * (eta * e.shear - AT(p.stress[2], i));
        store(p.slots, 4 * i + 3, pack(quotient * delta, w));
    }
}

PASS(relax_traction)
{
    const Patch p = *patch;
    for (long i = first; i < last; i++) {
        PREFETCH();
        pair a = from_cell(&p, i, 0), b = from_cell(&p, i, 1);
        vec stiffness = 4. / 3 * p.penalty * (a.x * b.x) / (a.x + b.x + p.tiny);
        packed q = load(p.traction, i), target = scale(stiffness, from_both_sides(&p, i));
        store(p.traction, i, add(q, scale(smaller(a.y, b.y), sub(target, q))));
    }
}

PASS(sum_forces)
{
    const Patch p = *patch;
    for (long i = first; i < last; i++) {
        PREFETCH();
        vec area = AT(p.area, i), mean = AT(p.stress[0], i), difference = AT(p.stress[1], i);
        vec xx = area * (mean + difference), yy = area * (mean - difference);
        vec xy = area * AT(p.stress[2], i);
        vec x1 = AT(p.gradient[0], i), y1 = AT(p.gradient[1], i);
        vec x2 = AT(p.gradient[2], i), y2 = AT(p.gradient[3], i);
        packed q[3];
        on_sides(&p, p.traction, i, q);
        packed f1 = add(pack(xx * x1 + xy * y1, xy * x1 + yy * y1), sub(q[0], q[2]));
        packed f2 = add(pack(xx * x2 + xy * y2, xy * x2 + yy * y2), sub(q[1], q[0]));
        packed f0 = {-f1.first - f2.first, -f1.second - f2.second};
        if (p.curved) {
            vec mx = AT(p.curvature[0], i), my = AT(p.curvature[1], i);
            packed each = pack(xy * my - yy * mx, xy * mx - xx * my);
            f0 = add(f0, each), f1 = add(f1, each), f2 = add(f2, each);
        }
        store(p.slots, 4 * i, f0);
        store(p.slots, 4 * i + 1, f1);
        store(p.slots, 4 * i + 2, f2);
    }
}

PASS(update_velocity)
{
    const Patch p = *patch;
    for (long i = first; i < last; i++) {
        PREFETCH();
        packed v = load(p.velocity, i);
        pair relative = unpack(sub(load(p.ocean, i), v));
        pair force = unpack(sub(load(p.push, i), from_both_sides(&p, i)));
        vec pull = AT(p.inertial, i) + AT(p.water, i) * length(relative), rotation = AT(p.rotation, i);
        vec diagonal = AT(p.pace, i) + pull;
        force.x += pull * relative.x - rotation * relative.y;
        force.y += pull * relative.y + rotation * relative.x;
        if (p.grounding) {
            pair own = unpack(v);
            vec basal = AT(p.basal, i) / (length(own) + p.grounding_speed);
            force.x -= basal * own.x, force.y -= basal * own.y, diagonal += basal;
        }
        vec step = 1 / diagonal;
        if (p.residual)
            store(p.residual, i, pack(force.x, force.y));
        else
            store(p.velocity, i, add(v, pack(step * force.x, step * force.y)));
    }
}

/* Only the first subcycle of a wavefront has to wait for memory, so all of them share the job of
 * prefetching the next chunk. This gives the address where a stage's share begins. */
static size_t upcoming(const Patch *p, int stage, long front, long chunk)
{
    const struct { const void *array; int vectors_per_block; } by_cell[] = {
        {p->slots, 8}, {p->stress[0], 1}, {p->stress[1], 1}, {p->stress[2], 1},
        {p->gradient[0], 1}, {p->gradient[1], 1}, {p->gradient[2], 1}, {p->gradient[3], 1},
        {p->strength, 1}, {p->weight, 1}, {p->held, 1}, {p->area, 1}, {0, 0}
    }, by_edge[] = {
        {p->velocity, 2}, {p->traction, 2}, {p->ocean, 2}, {p->push, 2}, {p->edge_slots, 1},
        {p->pace, 1}, {p->inertial, 1}, {p->rotation, 1}, {p->water, 1}, {0, 0}
    }, *entry = stage % 2 ? by_edge : by_cell;
    if (stage % 2)
        front = p->edges_ready[front], chunk += chunk / 2;
    for (int share = stage / 2; entry->array; share -= entry++->vectors_per_block)
        if (share < entry->vectors_per_block)
            return (size_t)entry->array + sizeof(vec) * (front * entry->vectors_per_block + share * chunk);
    return (size_t)p->slots; /* all is taken care of */
}

/* `count` subcycles as one wavefront. The first pass moves on by `chunk` blocks, and each later
 * pass follows as far as its inputs are ready, so that all of them work on data that is in cache. */
void subcycle(const Patch *p, int count, int chunk)
{
    static void (*const passes[4])(const Patch *, long, long, size_t) = {
        relax_stress, relax_traction, sum_forces, update_velocity};
    const int stages = 4 * count;
    int done[stages];
    /* Each pass leaves out the layers of the halo that no longer bear on the owned cells. */
    for (int stage = 0; stage < stages; stage++) {
        int layers = 2 * count - (stage + 1) / 2;
        done[stage] = (stage % 2 ? p->first_edge_block : p->first_cell_block)[layers];
    }
    while (done[stages - 1] < p->edge_blocks) {
        int until = done[0] + chunk < p->cell_blocks ? done[0] + chunk : p->cell_blocks;
        const int front = until;
        for (int stage = 0; stage < stages; stage++) {
            if (stage > 0)
                until = (stage % 2 ? p->edges_ready : p->cells_ready)[until];
            if (until > done[stage]) {
                passes[stage % 4](p, done[stage], until, upcoming(p, stage, front, chunk));
                done[stage] = until;
            }
        }
    }
}

static void prepare_cells(const Patch *patch, long first, long last)
{
    const Patch p = *patch;
    for (long i = first; i < last; i++) {
        triple s = {AT(p.stress[0], i), AT(p.stress[1], i), AT(p.stress[2], i)};
        vec size = root(elliptic_square(s, p.ellipse_ratio * p.ellipse_ratio));
        vec kept = smaller(all(1), p.lingering * AT(p.strength, i) / (size + p.tiny));
        for (int c = 0; c < 3; c++)
            AT(p.stress[c], i) *= kept;
        vec third = AT(p.area, i) * (1. / 3), exposed = third;
        if (p.drag_times_concentration)
            exposed *= larger(AT(p.concentration, i), all(p.least_drag_weight));
        for (int side = 0; side < 3; side++)
            store(p.slots, 4 * i + side, pack(p.ice_density * AT(p.thickness, i) * third, exposed));
        store(p.slots, 4 * i + 3, pack(kept, AT(p.weight, i)));
    }
}

static void prepare_edges(const Patch *patch, long first, long last)
{
    const Patch p = *patch;
    const double drift_ratio = sqrt(p.air_friction / p.water_friction);
    for (long i = first; i < last; i++) {
        pair a = from_cell(&p, i, 0), b = from_cell(&p, i, 1), sums = unpack(from_both_sides(&p, i));
        vec mass = sums.x, exposed = sums.y;
        store(p.traction, i, scale(smaller(a.x, b.x), load(p.traction, i)));

        /* The inertia m (v_old - v) is split into m (v_old - v_w), here, and m (v_w - v). */
        packed wind = load(p.push, i), lead = sub(load(p.velocity, i), load(p.ocean, i));
        vec speed = length(unpack(wind)), inertia = p.inertia * mass, water = p.water_friction * exposed;
        store(p.push, i, add(scale(p.air_friction * exposed * speed, wind), scale(inertia, lead)));

        vec pace = p.rate * mass + inertia / smaller(a.y, b.y);
        vec drift = water * larger(drift_ratio * speed, all(p.least_drift));
        AT(p.pace, i) = choose(AT(p.mobile, i) > 0, larger(pace, drift), all(INFINITY));
        AT(p.inertial, i) = inertia;
        AT(p.water, i) = water;
        AT(p.rotation, i) = mass * AT(p.coriolis, i);
    }
}

/* Work out what stays fixed during a step, and drop the stress of ice that has gone. */
void prepare(const Patch *p, int chunk)
{
    for (int done = 0; done < p->cell_blocks;) {
        int until = done + chunk < p->cell_blocks ? done + chunk : p->cell_blocks;
        prepare_cells(p, done, until);
        prepare_edges(p, done ? p->edges_ready[done] : 0, p->edges_ready[until]);
        done = until;
    }
}

/* The sum of |K| |grad v|^2 and the least viscosity, over this rank's own cells. */
void energy_terms(const Patch *p, double *result)
{
    const double inverse_e2 = 1 / (p->ellipse_ratio * p->ellipse_ratio);
    vec sum = all(0), least = all(INFINITY);
    for (long i = 0; i < p->cell_blocks; i++) {
        packed v[3];
        pair dx, dy;
        on_sides(p, p->velocity, i, v);
        derivatives(p, i, v, &dx, &dy);
        vec square = dx.x * dx.x + dx.y * dx.y + dy.x * dy.x + dy.y * dy.y;
        vec delta = deformation(p, elliptic_square(strain_rate(p, i, v), inverse_e2));
        mask counted = AT(p->counted, i) > 0;
        sum += choose(counted, AT(p->area, i) * square, all(0));
        least = smaller(least, choose(counted, 0.5 * AT(p->strength, i) / delta, least));
    }
    result[0] = 0, result[1] = INFINITY;
    for (int lane = 0; lane < LANES; lane++) {
        result[0] += sum[lane];
        result[1] = fmin(result[1], least[lane]);
    }
}
