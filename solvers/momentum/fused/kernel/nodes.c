/* The update of the velocity of viscous-plastic ice, on any space. */

PASS(velocity_pass)
{
    EACH_BLOCK(next_nodes) {
        const packed v = load(p->velocity, i);
        const Node n = forces_at(p, i, unpack(v));
        const pair internal = unpack(from_cells(p, i, adaptive));
        const int brakes = BRAKES && adaptive;
        pair force = {n.force[0] - internal.x, n.force[1] - internal.y};
        if (BRAKES && !brakes)
            force.x += n.basal_force[0], force.y += n.basal_force[1];
        if (SLIPS)
            force = along_walls(p, i, force);
        if (!adaptive && p->residual) {
            store(p->residual, i, pack(force.x, force.y));
            continue;
        }

        const vec inertia = p->inertia * n.mass;
        const pair bounds = FORCE_POINTS ? bounds_from_cells(p, i) : (pair){0};
        const vec pace = AT(p->pace, i), least = adaptive ? larger(beta * inertia, pace) : pace, pull = inertia + n.friction;
        vec diagonal = least + pull;
        if (STIFF) {
            const vec stiffness = stiffness_at(p, i, &n, bounds);
            const mask stiff = stiffness > least;
            if (adaptive)
                AT(p->slowing, i) = any(stiff) ? choose(stiff, (stiffness + pull) / diagonal, all(1)) : all(1);
            diagonal = larger(least, stiffness) + pull;
        }
        if (GROUNDS && !brakes)
            diagonal += n.basal_friction;
        if (NODES > 3 && adaptive)
            diagonal = larger(diagonal, beta * inertia + p->friction_margin * n.area * bounds.y);
        const vec step = 1 / diagonal;
        /* A node that is held stays so even if a term has no value there. */
        const mask held = pace == INFINITY;
        if (STIFF)
            force = (pair){choose(held, all(0), force.x), choose(held, all(0), force.y)};
        packed change = pack(step * force.x, step * force.y);
        packed next = add(v, change);
#if BRAKES
        if (brakes) {
            const pair free = unpack(next);
            vec kept;
            brake(p, (vec[]){free.x, free.y}, step * n.grounded, &kept);
            next = scale(choose(held, all(1), kept), next);
            change = sub(next, v);
        }
#endif
        store(p->velocity, i, next);
        if (adaptive)
            store(p->leading, i, add(next, times(p->extrapolation, change)));
    }
}
