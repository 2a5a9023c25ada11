/* The stress and the traction of a law with memory, in place of plastic.c.
 *
 * These subcycles count as adaptive, so that they pass over open water. `strength` is the thickness, or 0 where there
 * is only a trace of ice. `point_area` includes it, since the stress is in Pa. */

enum { rows_of_variables = VARIABLES };

/* For the penalty, `zeta` is the thickness times the bulk modulus, and `weight` the share of the stress that stays. */
typedef struct { vec stress[3], variables[VARIABLES + 1], zeta, weight; } Point;

INLINE Point next_stress(const Patch *p, long i, int q, const vec strain[3], double beta, int adaptive)
{
    Point new;
    vec modulus;
    law_subcycle(p, i, q, &ROW(stress, 0), strain, &ROW(variables, 0), &AT(p->law_fixed, LAW_FIXED * i), new.stress,
                 new.variables, &modulus, &new.weight);
    new.zeta = AT(p->strength, i) * modulus;
    return new;
}

INLINE void keep_stress(const Patch *p, long i, int q, const Point *new, int adaptive)
{
    EACH_OF(c, 3)
        ROW(stress, c) = new->stress[c];
    EACH_OF(n, VARIABLES)
        ROW(variables, n) = new->variables[n];
}

#if JUMPS
INLINE pair next_traction(const Patch *p, pair old, const vec moduli[2], const vec slopes[2], vec kept, int adaptive)
{
    vec q[2];
    elastic_traction(p, (vec[]){old.x, old.y}, moduli, slopes, kept, q);
    return (pair){q[0], q[1]};
}
#endif

/* Ready a cell for the subcycles, and return the share of its sides' tractions that can stay. */
INLINE vec carry_stress(const Patch *p, long i)
{
    fix_law(p, i, 0, &AT(p->law_fixed, LAW_FIXED * i));
    AT(p->point_area, i) = AT(p->area, i) * AT(p->strength, i);
    return choose(AT(p->strength, i) > 0, all(1), all(0));
}
