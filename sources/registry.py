"""The providers that ship with Usagehouse."""

from . import anthropic, deepgram, elevenlabs, iqra, openai, phonexia, soniox, supertone, sybilion
from . import twilio
from .common import Registry
from .described import SHIPPED

IN_PYTHON = Registry(
    module.PROVIDER
    for module in (
        *(soniox, supertone, sybilion, phonexia, iqra),
        *(openai, anthropic, deepgram, elevenlabs, twilio),
    )
)
BUILT_IN = IN_PYTHON.with_(SHIPPED.values())
