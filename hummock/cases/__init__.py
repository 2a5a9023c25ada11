"""Case files: their keys, reading and writing them, and turning one into a model."""
