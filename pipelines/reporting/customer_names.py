"""Finds customers' names in other names, such as that of a model that was tuned for one."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

from ...sources.files.companies import words_without_legal_form

_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ø": "oe", "å": "aa"})
_SHORTEST_WORD = 3
_SHORTEST_PART_OF_A_WORD = 4


class CustomerNames:
    """It errs towards finding one, since that only hides a product's name."""

    def __init__(self, customers: Iterable[str]) -> None:
        self._by_letters: dict[str, set[str]] = defaultdict(set)
        self._by_word: dict[str, set[str]] = defaultdict(set)
        self._found: dict[str, list[set[str]]] = {}
        for customer in customers:
            for text in _spellings(customer):
                words = words_without_legal_form(text.replace("_", " ")) or [text]
                letters = "".join(words)
                if len(letters) >= (_SHORTEST_PART_OF_A_WORD if letters.isascii() else 2):
                    self._by_letters[letters].add(customer)
                if len(words[0]) >= _SHORTEST_WORD:
                    self._by_word[words[0]].add(customer)

    def names_another(self, name: str, customer: str) -> bool:
        if name not in self._found:
            self._found[name] = self._customers_in(name)
        return any(customer not in alike for alike in self._found[name])

    def _customers_in(self, name: str) -> list[set[str]]:
        found = []
        for text in _spellings(name):
            words = re.findall(r"[^\W_]+", text)
            letters = "".join(words)
            found += [who for part, who in self._by_letters.items() if part in letters]
            found += [self._by_word[word] for word in words if word in self._by_word]
        return found


def _spellings(name: str) -> set[str]:
    """Müller is muller or mueller in an id."""
    name = unicodedata.normalize("NFKC", name).casefold()
    texts = (unicodedata.normalize("NFD", text) for text in (name, name.translate(_UMLAUTS)))
    return {"".join(c for c in text if not unicodedata.combining(c)) for text in texts}
