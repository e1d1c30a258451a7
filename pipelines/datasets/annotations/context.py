"""Notes that speak of seizures in general: a history, a reason for the recording, or an instruction.

A word is listed only if no report of a seizure under way would have it. "Usual", "review" and "family" are not.
"""

import re

_HISTORY = (
    r"history|[pf]m?hx?|hx|status post|diagnos\w+|dx|disorder|known (\w+ )?(seizure|sz)|new onset|intractable|"
    r"refractory|age[ds]?|days? ago|yrs?|years?|months?|weeks?|yesterday|childhood|infancy|febrile|at home|"
    r"per (day|night)|daily|weekly|monthly|nightly|usually|typically|normally|describes|"
    r"(last|previous|prior) (seizure|sz)"
)
_PURPOSE = (
    r"rule out|indications?|reason|referr\w+|evaluat\w+|eval|work ?up|monitoring|admitted|here for|goal|"
    r"to (capture|provoke|induce|record)|characteri[sz]\w+|question of|presents|presented|complaint|awaiting|"
    r"waiting for|takes|taking|prescribed|risk|prophyla\w+|prevent\w*|at bedside"
)
_INSTRUCTION = (
    r"if|in case|whether|instruct\w*|explain\w*|educat\w+|teach\w*|taught|remind\w*|advis\w+|how to|told to|prn|"
    r"(seizure|sz) (action|plan|watch|safety|first aid|clinic|sheet|form|chart|calendar|montage|software|settings?|"
    r"dog|rails?|mats?|helmet|count|orders?|frequency)"
)
_DENIAL = (
    r"^(no|none|nothing|never|neg|negative|zero|without)\b"
    r"(?!.*\b(before|during|with|in|after|throughout) (the |this )?(seizure|sz))"
    r"[\w ]*\b(seizure|sz)|"
    r"\b(denies|never|(has|have|had|did)(n t| not))\b[\w ]*\b(seizure|sz)|"
    r"\b(seizure|sz)\w* (none|nil|not (yet )?(seen|noted|recorded|observed|reported|captured))$"
)
_GENERAL = re.compile(rf"\b({_HISTORY}|{_PURPOSE}|{_INSTRUCTION})\b|{_DENIAL}")
_CONDITION = re.compile(rf"\b(if|in case|instruct\w*|remind\w*|how to)\b|{_DENIAL}")
# These say that one is happening, or has just happened, whatever else the note says.
_EVENT = re.compile(
    r"\b(having|now|current(ly)?|ongoing|in progress|just|another|again|cluster\w*|multiple|several|continu\w+|"
    r"back to back|witnessed|captured|pressed|pushed|called|longer|like|than|similar|same|convulsing|seizing)\b"
)
_SHORTHAND = {"h/o": "history of", "r/o": "rule out", "s/p": "status post", "w/o": "without"}


def spelt_out(text: str) -> str:
    return re.sub(r"(?i)\b([hrw]/o|s/p)\b", lambda found: _SHORTHAND[found[0].lower()], text)


def reports_an_event(words: str) -> bool:
    return bool(re.search(r"\b(another|having|convuls\w+|seizing|tonic|clonic)\b", words))


def is_general(words: str, opening: str, names_one: bool) -> bool:
    """Of a note's lower-case words. If it plainly `names_one`, only its `opening` counts, to that clause's end."""
    is_plural = (
        not names_one and re.search(r"\b(seizures|szs)\b", words) and not re.search(r"\b(had|has had) \d", words)
    )
    if not (is_plural or _GENERAL.search(opening if names_one else words)):
        return False
    return not _EVENT.search(words) or bool(_CONDITION.search(words))
