/* What Python sees of the transposed subcycles. */

const Kernel kernel = {prepare, pass_over_open_water, subcycle};
