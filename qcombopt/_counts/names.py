"""What the name of a column, or of a key, says about it."""

import re
from collections.abc import Sequence

_PATTERNS = {
    "outcome": (
        "(measured|measurement|observed|shot|raw)?"
        "(outcome|bitstring|bitstr|bit|state|result|key|measurement|readout)s?"
    ),
    "count": "(num|numberof|n|raw|observed|measured|outcome)?(count|occurrence|hit)s?",
    # These name the count in some tables, and a job's size or a setting in others.
    "shots": "(num|numberof|n)?shots|shotcounts?",
    "number": "ns?|numbers?|freqs?|frequency|frequencies",
    "share": "p|probs?|probability|probabilities|proportion|fraction|share|percent(age)?",
    "index": "unnamed|index|idx|level|row",
    "label": (
        "(shot|job|run|trial|rep|repetition|batch|task|pub|circuit|experiment|result|sample)"
        "(id|index|idx|no|nr|num|number|name)|shot|job|run|trial|rep|repetition|batch|task|pub"
        "|id|seed|backend|device|date|datetime|t|time(stamp)?(s|ms|us|ns|utc)?|total(shot|count)s"
    ),
}
_NUMBERED_BIT = re.compile(r"(q|qubit|c|b|bit|cbit|clbit|m|meas)[ _\[]?(\d{1,4})\]?")


def kind_of(name: str) -> str | None:
    """A key of `_PATTERNS`, `bit` for a name such as q0, or None."""
    name = name.strip().lower()
    if name in ("", "#"):
        return "index"
    if _NUMBERED_BIT.fullmatch(name):
        return "bit"
    letters = re.sub("[^a-z]", "", name)
    kind = next((kind for kind, words in _PATTERNS.items() if re.fullmatch(words, letters)), None)
    # A column such as job_2 holds that job's figures.
    return None if kind == "label" and name[-1].isdigit() else kind


def numbered_bit(name: str) -> tuple[bool, int]:
    """(whether it names a qubit and not a classical bit, its number)."""
    ((word, number),) = _NUMBERED_BIT.findall(name.strip().lower())
    return word.startswith("q"), int(number)


def are_default_names(names: Sequence[str]) -> bool:
    """pandas calls unnamed columns 0, 1, 2, ..."""
    return bool(names) and all(name == str(k) for k, name in enumerate(names))
