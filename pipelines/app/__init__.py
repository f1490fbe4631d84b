"""What a user can do with a project. The command line and the Python API only call it."""

from .project import Project, open_project

__all__ = ["Project", "open_project"]
