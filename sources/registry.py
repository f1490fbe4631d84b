"""Every provider, by name."""

from . import anthropic, deepgram, elevenlabs, iqra, openai, phonexia, soniox, supertone, sybilion
from . import twilio
from .common import Provider

PROVIDERS: dict[str, Provider] = {
    module.PROVIDER.name: module.PROVIDER
    for module in (
        *(soniox, supertone, sybilion, phonexia, iqra),
        *(openai, anthropic, deepgram, elevenlabs, twilio),
    )
}
