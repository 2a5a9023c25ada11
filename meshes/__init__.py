"""Making, reading, checking and projecting triangular meshes."""
