/* What is done once in a step, before its subcycles. */

/* The stress keeps its place in the yield ellipse, and the first guess at Delta is that of v. */
INLINE void begin_adapting(const Patch *p, long i)
{
    vec before = AT(p->carried_strength, i), P = AT(p->strength, i);
    vec inverse = 1 / larger(before, all(p->tiny * p->tiny));
    for (int c = 0; c < 3; c++) {
        vec at_rest = all(c ? 0 : p->ellipse.rest);
        AT(p->stress[c], i) = P * choose(before > 0, AT(p->stress[c], i) * inverse, at_rest);
    }
    packed v[3];
    on_sides(p, p->velocity, i, v);
    AT(p->held, i) = deformation(p, strain_rate(p, i, v));
}

static void prepare_cells(const Patch *patch, long first, long last)
{
    const Patch p = *patch;
    for (long i = first; i < last; i++) {
        triple s = {AT(p.stress[0], i), AT(p.stress[1], i), AT(p.stress[2], i)};
        vec size = root(elliptic_square(s, p.ellipse.ratio * p.ellipse.ratio));
        vec kept = smaller(all(1), p.lingering * AT(p.strength, i) / (size + p.tiny));
        if (p.adaptive)
            begin_adapting(&p, i);
        else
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
        packed wind = load(p.push, i), lead = sub(load(p.leading, i), load(p.ocean, i));
        vec speed = length(unpack(wind)), inertia = p.inertia * mass, water = p.water_friction * exposed;
        store(p.push, i, add(scale(p.air_friction * exposed * speed, wind), scale(inertia, lead)));
        store(p.leading, i, load(p.velocity, i));

        vec pace = p.adaptive ? all(0) : p.rate * mass + inertia / smaller(a.y, b.y);
        vec drift = water * larger(drift_ratio * speed, all(p.least_drift));
        if (p.adaptive)
            drift -= p.self_damping * inertia;
        AT(p.pace, i) = choose(AT(p.mobile, i) > 0, larger(pace, drift), all(INFINITY));
        AT(p.inertial, i) = inertia;
        AT(p.water, i) = water;
        AT(p.rotation, i) = mass * AT(p.coriolis, i);
    }
}

static void weigh_edges(const Patch *patch)
{
    const Patch p = *patch;
    for (long i = 0; i < p.cell_blocks; i++) {
        vec share = AT(p.area, i) * larger(AT(p.concentration, i), all(p.least_cover));
        store(p.slots, 4 * i + 3, pack(share, share));
    }
    for (long i = 0; i < p.edge_blocks; i++)
        AT(p.cover, i) = AT(p.owned, i) * (from_cell(&p, i, 0).x + from_cell(&p, i, 1).x);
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
    if (p->adaptive)
        weigh_edges(p);
}
