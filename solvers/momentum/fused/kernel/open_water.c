/* Nodes in open water get their velocity at once, and are then held. So their bits do not depend on whether their
 * block, which depends on the partition, takes part in the subcycles. */

#define MOST_ITERATIONS 24

/* Newton's method for the `open` nodes of a block, which feel no stress. It returns those that it has solved. */
INLINE mask drift_freely(const Patch *p, long i, mask open, pair *v)
{
    vec slope[4], ocean[2];
    node_slopes(p, fixed_at(p, i), (vec[]){v->x, v->y}, slope, ocean);
    /* The drag has no slope at the water's own velocity, so the first step takes the friction that it will end at. */
    pair u = {ocean[0], ocean[1]};
    const Node start = forces_at(p, i, u);
    const vec water = forces_at(p, i, (pair){u.x + 1, u.y}).friction, push = length((pair){start.force[0], start.force[1]});
    const vec balance = 1e-4 * push + 1e-20 * water;
    vec damping = root(water * push);
    mask solved = {0};
    open &= start.grounded == 0;
    for (int n = 0; n < MOST_ITERATIONS && any(open & ~solved); n++, damping = all(0)) {
        const Node now = forces_at(p, i, u);
        node_slopes(p, fixed_at(p, i), (vec[]){u.x, u.y}, slope, ocean);
        const vec xx = damping - slope[0], xy = slope[1], yx = slope[2], yy = damping - slope[3];
        const vec inverse = 1 / (xx * yy - xy * yx);
        const pair change = {inverse * (yy * now.force[0] + xy * now.force[1]), inverse * (yx * now.force[0] + xx * now.force[1])};
        u = (pair){choose(solved, u.x, u.x + change.x), choose(solved, u.y, u.y + change.y)};
        const vec drift = (u.x - ocean[0]) * (u.x - ocean[0]) + (u.y - ocean[1]) * (u.y - ocean[1]);
        /* What is left is about the square of the last change. A steep term also makes that small, so the force
         * must have fallen too. */
        const mask balanced = now.force[0] * now.force[0] + now.force[1] * now.force[1] <= balance * balance;
        solved |= balanced & (change.x * change.x + change.y * change.y <= 1e-16 * drift + 1e-30);
    }
    *v = (pair){choose(open & solved, u.x, v->x), choose(open & solved, u.y, v->y)};
    return open & solved;
}

INLINE void set_aside(const Patch *p, long i, mask open)
{
    if (SLIPS)
        open &= square(load(p->normal, i)) == 0;
    if (any(open)) {
        pair v = unpack(load(p->velocity, i));
        AT(p->pace, i) = choose(drift_freely(p, i, open, &v), all(INFINITY), AT(p->pace, i));
        store(p->velocity, i, pack(v.x, v.y));
    }
}
