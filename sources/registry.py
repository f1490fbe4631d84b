"""Every provider, by name."""

from . import iqra, phonexia, soniox, supertone, sybilion
from .common import Provider

PROVIDERS: dict[str, Provider] = {
    module.PROVIDER.name: module.PROVIDER
    for module in (soniox, supertone, sybilion, phonexia, iqra)
}
