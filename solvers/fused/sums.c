/* Sums over the mesh. */

/* The sum of |K| |grad v|^2 and the least viscosity, over this rank's own cells. */
void energy_terms(const Patch *p, double *result)
{
    vec sum = all(0), least = all(INFINITY);
    for (long i = 0; i < p->cell_blocks; i++) {
        packed v[3];
        pair dx, dy;
        on_sides(p, p->velocity, i, v);
        derivatives(p, i, v, &dx, &dy);
        vec square = dx.x * dx.x + dx.y * dx.y + dy.x * dy.x + dy.y * dy.y;
        vec delta = deformation(p, strain_rate(p, i, v));
        mask counted = AT(p->counted, i) > 0;
        sum += choose(counted, AT(p->area, i) * square, all(0));
        least = smaller(least, choose(counted, p->ellipse.span * AT(p->strength, i) / delta, least));
    }
    result[0] = 0, result[1] = INFINITY;
    for (int lane = 0; lane < LANES; lane++) {
        result[0] += sum[lane];
        result[1] = fmin(result[1], least[lane]);
    }
}
