/* What Python sees of the subcycles of a law with memory. */

const Kernel kernel = {prepare, pass_over_open_water, subcycle, .finish = finish};
