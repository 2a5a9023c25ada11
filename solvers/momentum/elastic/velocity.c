/* The velocity's explicit step under a law with memory, in place of nodes.c. The frictions are implicit.
 *
 * Coriolis is taken at the middle of the step, to first order in f dt. Taken at its start, it would feed elastic waves
 * at a rate near f, however short the step. */

INLINE pair water_drag(const Patch *p, long i, pair v, vec *turning)
{
    vec water[2];
    node_turning(p, fixed_at(p, i), (vec[]){v.x, v.y}, turning, water);
    return (pair){water[0], water[1]};
}

PASS(velocity_pass)
{
    EACH_BLOCK(next_nodes) {
        const packed v = load(p->velocity, i);
        const Node n = forces_at(p, i, unpack(v));
        const pair internal = unpack(from_cells(p, i, adaptive));
        vec turning, diagonal = AT(p->pace, i) + n.friction;
        const pair water = water_drag(p, i, unpack(v), &turning);
        pair force = {n.force[0] - internal.x, n.force[1] - internal.y};
        if (BRAKES)
            force.x += n.basal_force[0], force.y += n.basal_force[1];
        if (GROUNDS)
            diagonal += n.basal_friction;
        if (SLIPS) {
            force = along_walls(p, i, force);
            turning = choose(square(load(p->normal, i)) > 0, all(0), turning);
        }
        if (STIFF) {
            const mask held = AT(p->pace, i) == INFINITY;
            diagonal += stiffness_at(p, i, &n, FORCE_POINTS ? bounds_from_cells(p, i) : (pair){0});
            force = (pair){choose(held, all(0), force.x), choose(held, all(0), force.y)};
        }
        const vec step = 1 / diagonal, angle = 0.5 * step * turning;
        const pair change = {step * (force.x + angle * force.y), step * (force.y - angle * force.x)};
        const packed drag = pack(water.x - n.friction * change.x, water.y - n.friction * change.y);
        store(p->velocity, i, add(v, pack(change.x, change.y)));
        store(p->mean_velocity, i, add(load(p->mean_velocity, i), v));
        if (SUMS_IMPULSES)
            store(p->mean_drag, i, add(load(p->mean_drag, i), drag));
    }
}

/* Turn the sums over so many subcycles into means. A node that is held may have been passed over. */
static void finish(const Patch *p, int count)
{
    for (long i = 0; i < p->node_blocks; i++) {
        const vec held = choose(AT(p->pace, i) == INFINITY, all(1), all(0)), share = (1 - held) / count;
        const packed v = load(p->velocity, i);
        vec unused;
        const pair drag = water_drag(p, i, unpack(v), &unused);
        store(p->mean_velocity, i, add(scale(share, load(p->mean_velocity, i)), scale(held, v)));
        store(p->mean_drag, i, add(scale(share, load(p->mean_drag, i)), scale(held, pack(drag.x, drag.y))));
    }
}
