"""The error of this subpackage."""


class MeshError(ValueError):
    """A mesh cannot be made, read or used. It is raised on every rank."""
