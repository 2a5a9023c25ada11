/* What is done once in a substep, before its subcycles. A cell's slots then hold these pairs for its nodes: */
enum { KEPT_AND_WEIGHT, COVER_AND_ICE, FIRST_MOMENTS };

INLINE void prepare_points(const Patch *p, long i)
{
#if FORCE_POINTS
    vec nodal[NODES][NODE_VALUES], field[NODE_VALUES];
    for (int n = 0; n < NODES; n++) {
        int rows[LANES];
        for (int lane = 0; lane < LANES; lane++)
            rows[lane] = p->local_nodes[p->cell_nodes[LANES * (STENCIL * i + n) + lane] / 2];
        read_nodes(p, rows, nodal[n]);
    }
    for (int q = 0; q < FORCE_POINTS; q++) {
        for (int k = 0; k < NODE_VALUES; k++) {
            field[k] = all(0);
            EACH_OF(n, NODES)
                if (AT_FORCE[q][n])
                    field[k] += AT_FORCE[q][n] * nodal[n][k];
        }
        fix_point(p, i, q, field, &AT(p->point_fixed, POINT_FIXED * (FORCE_POINTS * i + q)));
    }
#endif
}

INLINE void prepare_cell(const Patch *p, long i)
{
    vec moment[MOMENTS + 1] = {0};
    const vec cover = p->per_area * AT(p->area, i) * larger(AT(p->concentration, i), all(p->least_cover));
    const mask icy = (AT(p->strength, i) > 0) | (AT(p->thickness, i) >= p->trace);
    store(p->slots, SLOT(KEPT_AND_WEIGHT), pack(carry_stress(p, i), AT(p->weight, i)));
    store(p->slots, SLOT(COVER_AND_ICE), pack(cover, choose(icy, all(1), all(0))));
    cell_moments(p, i, 0, moment);
    EACH_OF(k, (MOMENTS + 1) / 2)
        store(p->slots, SLOT(FIRST_MOMENTS + k), pack(moment[2 * k], moment[2 * k + 1]));
    prepare_points(p, i);
}

INLINE void prepare_node(const Patch *p, long i)
{
    vec moment[MOMENTS + 1] = {0}, field[NODE_VALUES], cover = {0}, ice = {0}, kept = all(1), weight = all(1);
    EACH_CELL(row) {
        const pair cell = from_cell(p, row, COVER_AND_ICE);
        cover += cell.x, ice += cell.y;
        if (JUMPS || SIDES || !p->adaptive) {
            const pair least = from_cell(p, row, KEPT_AND_WEIGHT);
            kept = smaller(kept, least.x), weight = choose(cell.x > 0, smaller(weight, least.y), weight);
        }
        EACH_OF(k, (MOMENTS + 1) / 2) {
            const pair two = from_cell(p, row, FIRST_MOMENTS + k);
            moment[2 * k] += two.x, moment[2 * k + 1] += two.y;
        }
    }
    AT(p->cover, i) = AT(p->owned, i) * cover;
    if (JUMPS || SIDES)
        store(p->traction, i, scale(kept, load(p->traction, i)));
    if (SIDES)
        AT(p->node_weight, i) = weight;

    vec mass, drift;
    read_nodes(p, p->local_nodes + LANES * i, field);
    fix_node(p, field, moment, &AT(p->node_fixed, NODE_FIXED * i), &mass, &drift);
    const vec inertia = p->inertia * mass;
    const vec pace = p->adaptive ? larger(p->rate * mass, drift - p->self_damping * inertia)
                                 : larger(p->rate * mass + inertia / weight, drift);
    AT(p->pace, i) = choose(AT(p->mobile, i) > 0, pace, all(INFINITY));
    if (STIFF)
        AT(p->slowing, i) = all(1);
    if (SKIPS_OPEN_WATER && p->adaptive)
        set_aside(p, i, (ice == 0) & (AT(p->mobile, i) > 0));
    store(p->leading, i, load(p->velocity, i));
}

/* What comes from the fields by node is right only in the rank's own cells, so an exchange must follow. */
static void prepare(const Patch *patch, int chunk)
{
    const Patch copy = *patch, *p = &copy;
    for (long cell = 0, node = 0; cell < p->cell_blocks;) {
        for (const long until = cell + chunk; cell < until && cell < p->cell_blocks; cell++)
            prepare_cell(p, cell);
        for (; node < p->nodes_ready[cell]; node++)
            prepare_node(p, node);
    }
}
