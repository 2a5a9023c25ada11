/* The passes of Crouzeix-Raviart, whose penalty is a traction on each edge.
 *
 * Side n of a cell has the difference v_(n+1) - v_(n+2), and the jump's slope along an edge is the sum of the
 * differences of its two sides. Slot 3 has the cell's zeta and weight. */

#if JUMPS
PASS(stress_pass)
{
    EACH_BLOCK(next_cells) {
        packed v[3];
        at_nodes(p, adaptive ? p->leading : p->velocity, i, 3, v);
        EACH_OF(n, 3)
            store(p->slots, SLOT(n), sub(v[(n + 1) % 3], v[(n + 2) % 3]));
        const Point new = advance_stress(p, i, geometry(p, i, 0), v, beta, adaptive);
        store(p->slots, SLOT(3), pack(new.zeta, new.weight));
    }
}

PASS(traction_pass)
{
    EACH_BLOCK(next_nodes) {
        const pair a = from_cell(p, 2 * i, 3), b = from_cell(p, 2 * i + 1, 3);
        const pair slope = unpack(sum_slots(p, i)), old = unpack(load(p->traction, i));
        const pair q = next_traction(p, old, (vec[]){a.x, b.x}, (vec[]){slope.x, slope.y}, smaller(a.y, b.y), adaptive);
        store(p->traction, i, pack(q.x, q.y));
    }
}

PASS(force_pass)
{
    EACH_BLOCK(next_cells) {
        packed q[3], f[3];
        stress_forces(p, geometry(p, i, 0), 0, (vec[]){ROW(stress, 0), ROW(stress, 1), ROW(stress, 2)}, f);
        at_nodes(p, p->traction, i, 3, q);
        add_point_forces(p, i, f);
        EACH_OF(n, 3)
            store(p->slots, SLOT(n), add(f[n], sub(q[(n + 2) % 3], q[(n + 1) % 3])));
    }
}
#endif
