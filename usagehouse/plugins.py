"""What a plugin may import. docs/plugins.md describes it."""

from .sources.common import Api
from .sources.common.core.errors import BadReply
from .sources.described.plugin import Plugin

__all__ = ["Api", "BadReply", "Plugin"]
