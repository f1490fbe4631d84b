"""Companies as bills name them: in free text, with legal forms and subsidiaries."""

import re
from functools import cache

from ..registry import BUILT_IN

_OTHER_NAMES = {
    "amazonwebservices": "aws",
    "amazon": "aws",
    "azure": "microsoft",
    "googlecloud": "google",
    "gcp": "google",
}
_LEGAL_FORM = re.compile(
    "inc|incorporated|llc|ltd|limited|pbc|corp|corporation|co|company|gmbh|ag|sa|sas|sarl|srl|sro"
    "|bv|nv|ab|as|aps|oy|plc|pty|pte|lp|llp|kk|opco"
)
RESERVED_WORDS = ("total", "customer", "files")
"""The settings use them where a provider's name can stand."""


@cache
def company_key(name: str) -> str:
    """Equal for `anthropic`, `Anthropic, PBC` and `Anthropic Ireland, Limited`."""
    words = _words(name)
    for count in range(len(words), 0, -1):
        start = "".join(words[:count])
        if start in _OTHER_NAMES or start in (*BUILT_IN, *_OTHER_NAMES.values()):
            return _OTHER_NAMES.get(start, start)
    return _without_legal_form(name) or name.casefold()


def api_provider(name: str) -> str:
    """The provider whose API has this company's charges, or else the name as it is."""
    return company_key(name) if _without_legal_form(name) in BUILT_IN else name


def seller_name(name: str) -> str:
    """A marketplace's seller may be called anything, and must not hold back the whole bill."""
    name = "".join(c if c.isprintable() else " " for c in name.replace("/", "-"))[:200].strip()
    return f"{name} (seller)" if name in RESERVED_WORDS else name


def _words(name: str) -> list[str]:
    return re.findall(r"\w+", re.sub(r"[./]", "", name.casefold()))


def words_without_legal_form(name: str) -> list[str]:
    return [word for word in _words(name) if not _LEGAL_FORM.fullmatch(word)]


def _without_legal_form(name: str) -> str:
    return "".join(words_without_legal_form(name))
