/* The forces on the nodes, on any space. */

/* The generated forces on a block of nodes, with what resists a change of their velocity. */
typedef struct { vec force[2], basal_force[2], mass, friction, basal_friction, grounded, stiffness, area; } Node;

INLINE const vec *fixed_at(const Patch *p, long i) { return &AT(p->node_fixed, NODE_FIXED * i); }

INLINE Node forces_at(const Patch *p, long i, pair v)
{
    Node n;
    node_forces(p, fixed_at(p, i), (vec[]){v.x, v.y}, n.force, n.basal_force, &n.mass, &n.friction, &n.basal_friction,
                &n.grounded, &n.stiffness, &n.area);
    return n;
}

/* The rows of a block's own cells. On DG1 the neighbours come after those. */
#define EACH_CELL(row) for (long row = first_row(p, i), end = SIDES ? row + 1 : first_row(p, i + 1); row < end; row++)

/* The residual of all that the cells have worked out. */
INLINE packed from_cells(const Patch *p, long i, int adaptive)
{
    packed sum = sum_slots(p, i);
    if (SIDES && !adaptive) {
        const packed old = load(p->traction, i), edges = add(old, scale(AT(p->node_weight, i), sub(sum, old)));
        store(p->traction, i, edges);
        sum = add(edges, from_slot(p, p->slots + 2 * LANES * STENCIL, first_row(p, i)));
    }
    return ASSEMBLES ? add(sum, load(p->assembled, i)) : sum;
}

/* The sum of the cells' bounds on the stiffness, and the largest of their frictions. */
INLINE pair bounds_from_cells(const Patch *p, long i)
{
    pair all_cells = {0};
    EACH_CELL(row) {
        const pair cell = unpack(from_slot(p, p->bounds, row));
        all_cells = (pair){all_cells.x + cell.x, larger(all_cells.y, cell.y)};
    }
    return all_cells;
}

/* Take out of a force what a slip wall bears. */
INLINE pair along_walls(const Patch *p, long i, pair force)
{
    const pair normal = unpack(load(p->normal, i)), reaction = unpack(load(p->reaction, i));
    const vec borne = force.x * normal.x + force.y * normal.y;
    return (pair){force.x - borne * reaction.x, force.y - borne * reaction.y};
}

/* A bound on the stiffness of all the terms that have been differentiated. */
INLINE vec stiffness_at(const Patch *p, long i, const Node *n, pair bounds)
{
    return if_finite(n->stiffness) + bounds.x + (ASSEMBLES ? AT(p->assembled_stiffness, i) : all(0));
}
