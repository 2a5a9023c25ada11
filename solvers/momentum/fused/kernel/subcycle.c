/* The order in which the passes of several subcycles go through the mesh. Even passes go over cells. */

typedef void Pass(const Patch *patch, long first, long last, double beta, size_t ahead);
#define VARIANT(name, kind, adaptive)                                                              \
    static void name##_##kind(const Patch *patch, long first, long last, double beta, size_t ahead) \
    {                                                                                              \
        const Patch copy = *patch;                                                                 \
        name(&copy, first, last, beta, ahead, adaptive);                                           \
    }
#define VARIANTS(name) VARIANT(name, fixed, 0) VARIANT(name, adaptive, 1)
#define BOTH(name) {name##_fixed, name##_adaptive}

VARIANTS(stress_pass)
VARIANTS(velocity_pass)
#if JUMPS
VARIANTS(traction_pass)
VARIANTS(force_pass)
static Pass *const passes[][2] = {BOTH(stress_pass), BOTH(traction_pass), BOTH(force_pass), BOTH(velocity_pass)};
#else
static Pass *const passes[][2] = {BOTH(stress_pass), BOTH(velocity_pass)};
#endif
enum { PASSES = sizeof passes / sizeof *passes };

/* Blocks sleep if all their nodes are held, or none of their cells has any strength. */
static void pass_over_open_water(const Patch *p)
{
    for (long i = p->node_blocks - 1; i >= 0; i--)
        p->next_nodes[i] = any(AT(p->pace, i) < INFINITY) ? i : p->next_nodes[i + 1];
    for (long i = p->cell_blocks - 1; i >= 0; i--) {
        p->next_cells[i] = any(AT(p->strength, i) > 0) ? i : p->next_cells[i + 1];
        /* The nodes beside a sleeping cell read its force and viscosity. */
        if (p->next_cells[i] != i)
            memset(&AT(p->slots, 2 * SLOT(0)), 0, 2 * SLOTS * sizeof(vec));
    }
}

/* Only the first subcycle of a wavefront has to wait for memory, so all of them share the job of
 * prefetching the next chunk. This gives the address where a stage's share begins. */
static size_t upcoming(const Patch *p, int stage, long front, long chunk)
{
    const Stream *entry = p->streams[stage % 2];
    if (stage % 2)
        front = p->nodes_ready[front], chunk = chunk * p->node_blocks / p->cell_blocks;
    for (int share = stage / 2; entry->array; share -= entry++->vectors_per_block)
        if (share < entry->vectors_per_block)
            return (size_t)entry->array + sizeof(vec) * (front * entry->vectors_per_block + share * chunk);
    return (size_t)p->slots; /* all is taken care of */
}

/* `count` subcycles as one wavefront, in which each stage covers the blocks from `begin` to `end`.
 * The first moves on by `chunk` blocks, and each later one follows as far as its inputs are ready, so
 * that all of them work on data that is in cache. Adaptive subcycles have a beta each. */
static void subcycle(const Patch *p, int count, const double *betas, const int *begin, const int *end, int chunk)
{
    const int stages = PASSES * count;
    int done[stages];
    memcpy(done, begin, sizeof done);
    for (int front = begin[0], last = 0; !last;) {
        /* Once the first stage has reached its end, nothing holds the others back. */
        last = front + chunk >= end[0];
        int until = front = last ? end[0] : front + chunk;
        for (int stage = 0; stage < stages; stage++) {
            if (stage > 0)
                until = (stage % 2 ? p->nodes_ready : p->cells_ready)[until];
            if (last || until > end[stage])
                until = end[stage];
            if (SKIPS_OPEN_WATER && p->adaptive)
                done[stage] = (stage % 2 ? p->next_nodes : p->next_cells)[done[stage]];
            if (until > done[stage]) {
                double beta = p->adaptive ? betas[stage / PASSES] : 0;
                passes[stage % PASSES][p->adaptive](p, done[stage], until, beta, upcoming(p, stage, front, chunk));
                done[stage] = until;
            }
        }
    }
}
