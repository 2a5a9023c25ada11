"""Looking at runs: pictures, comparisons, regular grids and linear kinematic features."""
