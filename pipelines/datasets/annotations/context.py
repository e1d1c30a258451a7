"""Notes that speak of seizures in general: a history, a reason for the recording, or an instruction."""

import re

_HISTORY = (
    r"h o|r o|s p|hx|[pf]m?hx?|history|rule[sd]? out|indications?|reason|referr\w+|diagnos\w+|dx|"
    r"ago|since|age[ds]?|yrs?|years?|months?|weeks?|yesterday|childhood|infancy|febrile|at home|per (day|night)|"
    r"daily|weekly|monthly|nightly|new onset|known|disorder|epilepsy|intractable|refractory|recurrent"
)
_PURPOSE = (
    r"eval\w*|assess\w*|work ?up|monitoring|admitted|admission|captur(e|ing)|characteri[sz]\w+|locali[sz]\w+|goal|"
    r"question of|study|exam|screening|follow up|f u|presents?|presented|complaint|cc|surgery|investigat\w+|here for|"
    r"usual(ly)?|typically|normally|often|sometimes|frequency|triggers?|triggered by|last|previous(ly)?|prior|past|"
    r"controlled|control|takes?|taking|prescribed|risk|prophyla\w+|prevent\w*|induc(e|tion)|provo[kc](e|ation)|"
    r"increase[ds]?|family|semiology|awaiting|waiting|hoping|await"
)
_INSTRUCTION = (
    r"if|in case|should|will|please|pls|instruct\w*|explain\w*|educat\w+|teach\w*|taught|remind\w*|advis\w+|"
    r"discuss\w+|review\w*|shown|how to|told to|asked to|prn|orders?|ordered|plan|safety|watch|first aid|"
    r"clinic|team|unit|sheet|form|chart|calendar|montage|software|settings?|dog|rails?|mats?|helmet|suction|"
    r"tested|test|testing|checked|enabled|disabled"
)
_NONE = r"none|nil|never|neg|negative|zero|without|free|not (seen|noted|recorded|observed|reported|captured|had)|any|no"
# These say that one is happening, or has just happened, whatever else the note says.
_EVENT = re.compile(
    r"\b(having|now|current(ly)?|ongoing|in progress|just|another|again|cluster\w*|multiple|several|continu\w+|"
    r"back to back|witnessed|captured|given|gave|pressed|pushed|called|longer|like|than|similar|same)\b"
)
_CONDITION = re.compile(rf"\b(if|in case|instruct\w*|remind\w*|how to|not (yet )?captured)\b|^({_NONE})\b")
_PAST = re.compile(rf"\b({_HISTORY})\b")
_GENERAL = re.compile(
    rf"\b({_HISTORY}|{_PURPOSE}|{_INSTRUCTION}|seizures|szs)\b|\b({_NONE})( \w+)? (seizure|sz)|({_NONE})$"
)


def is_general(words: str, names_one: bool) -> bool:
    """Of a note's lower-case words. One that plainly `names_one` must also speak of the past."""
    if names_one:
        return bool(_PAST.search(words)) and not _EVENT.search(words)
    return bool(_GENERAL.search(words)) and (not _EVENT.search(words) or bool(_CONDITION.search(words)))
