"""The providers that ship with Usagehouse."""

from . import anthropic, deepgram, elevenlabs, iqra, openai, phonexia, soniox, supertone, sybilion
from . import twilio
from .common import Registry

BUILT_IN = Registry(
    module.PROVIDER
    for module in (
        *(soniox, supertone, sybilion, phonexia, iqra),
        *(openai, anthropic, deepgram, elevenlabs, twilio),
    )
)
