"""What a package gives for a vendor that a description alone cannot read."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from .endpoints import ReadPages


@dataclass(frozen=True)
class Plugin:
    description: str
    """As in a file. An endpoint that has a reader needs no request."""
    readers: Mapping[str, ReadPages] = field(default_factory=dict)
    """By endpoint."""
