"""The way back through a substep: how each of its parts hands the derivative of a cost to its inputs."""
