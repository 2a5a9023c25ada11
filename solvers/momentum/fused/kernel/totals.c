/* The sums after a solve that need the physics. */

/* Over this rank's own cells, and weighted like the cover: the sums of h, P Delta and |P' - P| Delta, for the P' in
 * `carried_strength`. `energy` gets the sum of |K| |grad v|^2, and the least viscosity. */
static void sum_cells(const Patch *patch, double *result, double *energy)
{
    const Patch copy = *patch, *p = &copy;
    vec sums[3][PARTS] = {0}, gradient = all(0), least = all(INFINITY);
    for (long i = 0; i < p->cell_blocks; i++) {
        const mask counted = AT(p->counted, i) > 0;
        const vec P = AT(p->strength, i), weight = 3 * p->per_area * AT(p->area, i);
        vec mean_delta = all(0);
        packed v[NODES];
        at_nodes(p, p->velocity, i, NODES, v);
        for (int q = 0; q < POINTS; q++) {
            const Geometry at = geometry(p, i, q);
            vec strain[3], stress[3], delta, zeta, unused;
            pair dx, dy;
            derivatives(at, q, v, &dx, &dy);
            strain_rate(p, at, q, v, strain);
            deformation(p, i, q, strain, &delta);
            stress_law(p, i, q, strain, P, stress, &unused, &zeta, &unused);
            mean_delta += delta * (1. / POINTS);
            gradient += choose(counted, at.area * (dx.x * dx.x + dx.y * dx.y + dy.x * dy.x + dy.y * dy.y), all(0));
            least = smaller(least, choose(counted, zeta, least));
        }
        accumulate(sums[0], choose(counted, weight * AT(p->thickness, i), all(0)), 3);
        accumulate(sums[1], choose(counted, weight * P * mean_delta, all(0)), 3);
        accumulate(sums[2], choose(counted, weight * magnitude(AT(p->carried_strength, i) - P) * mean_delta, all(0)), 3);
    }
    add_lanes(sums[0], 3 * PARTS, result);
    add_lanes(&gradient, 1, energy);
    energy[1] = INFINITY;
    for (int lane = 0; lane < LANES; lane++)
        energy[1] = fmin(energy[1], least[lane]);
}

/* As hummock/output/drag.py. `last` and `total` have the wind's and then the ocean's. */
static void add_impulses(const Patch *patch, double k, double carried, int first, double *const last[2],
                         double *const total[2])
{
#if SUMS_IMPULSES
    const Patch copy = *patch, *p = &copy;
    for (long i = 0; i < p->node_blocks; i++) {
        const pair v = unpack(load(p->velocity, i));
        vec field[NODE_VALUES], force[2][2];
        read_nodes(p, p->local_nodes + LANES * i, field);
        surface_forces(p, field, fixed_at(p, i), (vec[]){v.x, v.y}, force[0], force[1]);
        EACH_OF(n, 2) {
            packed impulse = times(k, pack(force[n][0], force[n][1]));
            if (!first)
                impulse = add(impulse, times(carried, load(last[n], i)));
            store(last[n], i, impulse);
            store(total[n], i, first ? impulse : add(impulse, load(total[n], i)));
        }
    }
#endif
}

const Kernel kernel = {prepare, pass_over_open_water, subcycle, sum_cells, add_impulses};
