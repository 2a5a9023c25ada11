/* What Python sees of the kernel. cffi reads this file, so it has no preprocessor lines.
 * A "pair" is two adjacent doubles, such as the components of a vector. A "block" is LANES cells or nodes. */

/* An array that the subcycles go through, for prefetching. */
typedef struct { const void *array; int vectors_per_block; } Stream;

/* One rank's cells and nodes with their halo, in the kernel's order, padded to whole blocks. */
typedef struct {
    int cell_blocks, node_blocks;
    int *cell_nodes;  /* [block][STENCIL][lane]: offsets, in doubles, into the pairs by node */
    int *node_slots;  /* [row][lane]: the offsets in `slots` of what the nodes' cells leave for them */
    int *first_rows;  /* where each block's rows begin */
    int *local_nodes; /* each node's offset in DOLFINx's arrays of pairs, or 0 */
    int *cells_ready; /* given that so many node blocks are done, how many cell blocks can go */
    int *nodes_ready; /* and the other way round */
    int *next_cells, *next_nodes; /* the first block from this on that adaptive subcycles work in */
    const Stream *streams[2];     /* by cell and by node; each ends with a null */

    /* What the generated code reads. The fields by node are DOLFINx's own arrays. */
    const double *numbers, **cell_fields, **node_fields;

    /* By cell, as [block][row][lane]. Most have some rows for each of the stress's points. */
    double *gradient;   /* the true derivatives x1, y1, x2, y2 of two linear functions; see stencil.h */
    double *curvature;  /* the gradient of the map's scale factor; on a linear space, a third of it */
    double *point_area; /* the area that a point stands for */
    double *area, *thickness, *concentration, *strength, *carried_strength, *stress;
    double *weight;     /* w, or in adaptive subcycles the modulus s for beta = 1 */
    double *held;       /* Delta */
    double *trend;      /* of the stress over P, from substep to substep */
    double *counted;    /* 1 if this rank owns the cell, else 0 */
    double *variables;  /* of a law with memory */
    double *side_traction, *side_delta, *side_factor, *side_weight, *side_length; /* see sides.c */

    /* Scratch, as [block][SLOTS][lane] pairs: the forces on a cell's nodes, and bounds on their stiffness. */
    double *slots, *bounds;
    /* From `prepare`, as [block][value][lane]: what the generated code works out once in a substep. */
    double *node_fixed, *point_fixed, *law_fixed;

    /* Pairs by node. */
    double *velocity, *leading, *traction;
    double *normal, *reaction; /* of a slip wall, as in solvers/grid/walls.py, and 0 elsewhere */
    double *assembled;         /* the residual of the terms that could not be generated */
    double *mean_velocity, *mean_drag; /* over the subcycles of a law with memory; sums until `finish` */
    double *residual;          /* if not null, a subcycle writes its residual here and leaves v alone */

    /* By node. */
    double *mobile;       /* 0 where the velocity is given, and 1 elsewhere */
    double *owned;        /* 0 unless this rank owns it; then three times its share of each of its cells */
    double *cover;        /* from `prepare`: `owned` times the area of the ice in its cells, times `per_area` */
    double *pace;         /* from `prepare`: what multiplies the update, at least */
    double *node_weight;  /* from `prepare`: the least w of its cells */
    double *slowing;      /* by what factor the stiffness of the terms has shortened the last update */
    double *assembled_stiffness;

    int adaptive, trending;
    double shear_ratio, rate, inertia, hold_below, extrapolation, self_damping, friction_margin;
    double per_area, trend_ratio, trend_gain, flowing, tiny, least_cover, lingering, trace;
} Patch;

/* What is compiled with the generated physics. Each sum in a `result` has PARTS parts. */
enum { PARTS = 4 };
typedef struct {
    void (*prepare)(const Patch *patch, int chunk);
    void (*pass_over_open_water)(const Patch *patch);
    void (*subcycle)(const Patch *patch, int count, const double *betas, const int *begin, const int *end, int chunk);
    void (*sum_cells)(const Patch *patch, double *result, double *energy);
    void (*add_impulses)(const Patch *patch, double k, double carried, int first, double *const last[2],
                         double *const total[2]);
    void (*finish)(const Patch *patch, int count);
} Kernel;

/* sums.c */
void sum_cover(const Patch *patch, double *result);
void sum_squares(const Patch *patch, const double *other, double *result);
void sum_velocity_changes(const Patch *patch, const double *before, const double *change, double ratio, double *result);

/* copy.c: between the rows `index` of a table and arrays in the kernel's order */
int lanes(void);
void gather(double *values, const double *table, const int *index, int count);
void gather_pairs(double *pairs, const double *table, const int *index, int count);
void gather_into_rows(double *rows, const double *table, int width, const int *index, int count);
void gather_from_rows(double *table, int width, const double *rows, const int *index, int count);
void scatter(const double *values, double *table, const int *index, int count);
