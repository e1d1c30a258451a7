"""What an annotation's text says about a seizure."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Literal, NamedTuple

from pipelines.datasets.annotations.context import is_general, reports_an_event, spelt_out

Sense = Literal[
    "seizure",  # it names one and says nothing else: "Sz EEG onset", "seizure after hyperventilation"
    "edge",  # a start or an end, of what it does not say: "offset"
    "remark",  # it speaks of one, or may: "says a seizure is coming", "tonic-clonic"
    "hedged",  # "possible seizure"
    "denied",  # it has the word and means something else: "post-ictal", "seizure button", "PNES"
    "other",
]
# Of several marks for one start or end, the highest wins.
VAGUE, CLINICAL, UNNAMED, NAMED, EEG = range(5)


class Meaning(NamedTuple):
    sense: Sense
    edge: Literal["start", "end"] | None = None
    rank: int = NAMED
    vague: bool = False  # "stop" may as well be the video's, and "h/o seizures" is a remark on none in particular

    @property
    def is_no_event(self) -> bool:
        return self.sense in ("other", "denied") or (self.sense == "remark" and self.vague)


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


# With the TUH corpus's codes for seizure types.
_SEIZURE = _set("seizure seizures seiz sz szs ictal fnsz gnsz spsz cpsz absz tnsz cnsz tcsz atsz mysz")
_STARTS = _set("start starts started onset begin begins beginning began")
_ENDS = _set(
    "end ends ended ending stop stops stopped offset termination terminates terminated ceased finished resolved"
)
_STARTS, _ENDS = _STARTS | _set("ons onse"), _ENDS | _set("offs offse")  # some software cuts marks short
_STARTS |= _set("beginn anfang début debut inizio inicio início początek başlangıç alku начало")  # noqa: RUF001
_ENDS |= _set("ende fin fine fim einde eind slut koniec bitiş loppu конец")
# These are edges only as the last word: "seizure over", but not "seizure over the left side".
_LAST_STARTS, _LAST_ENDS = _set("on"), _set("off over")
_GLUED_START, _GLUED_END = (
    re.compile(r"(beginn|anfang|start|开始|開始|시작)$"),
    re.compile(r"(ende|结束|結束|終了|종료)$"),
)
_OF_EEG = _set("eeg ieeg ecog seeg electrographic electrographical electric electrical")
_OF_CLINIC = _set("clinical clin behavioral behavioural video")
KINDS = _set(
    "focal generalized generalised partial complex simple tonic clonic atonic myoclonic absence aware unaware impaired "
    "awareness motor to bilateral subclinical clinical electrographic electroclinical gtc gtcs fbtc fbtcs fias fia fas "
    "spasm spasms convulsive nonconvulsive nonmotor secondary secondarily hypermotor hyperkinetic epileptic"
)
# Some of these make a kind of seizure without the word: "focal impaired awareness".
_ONLY_KINDS = KINDS | _set(
    "automatisms behavior behaviour arrest preserved consciousness gelastic onset unknown with and"
)
_TELLING_KINDS = KINDS - _set("to motor bilateral simple complex clinical electrographic aware secondary secondarily")
_CONTACT = re.compile(
    r"\b(?!(?i:sz|seiz|ictal|onset|start|end|stop|off|on|gtc|fias|pnes))"
    r"[A-Za-z]{1,5}'?\d{1,3}(-[A-Za-z]{0,5}'?\d{1,3})?\b"
)
_DESCRIBING = (KINDS | _OF_EEG | _OF_CLINIC | _STARTS | _ENDS) | _set(
    "a an the of is and nr no num number type event episode pattern activity discharge rhythm period time mark marker "
    "comment annotation typical atypical habitual definite clear confirmed unequivocal earliest first second third "
    "brief short long prolonged small big major minor nocturnal spontaneous left right l r lt rt temporal frontal "
    "parietal occipital central mesial hippocampal diffuse sub electro z "
    "lobe lobes hemisphere hemispheric sided side region "
    "anterior posterior lateral medial inferior superior mid midline vertex insular insula cingulate amygdala "
    "hippocampus fronto centro parieto temporo frontotemporal bifrontal bitemporal neocortical cortical "
    "fz cz pz grid strip depth"
)
_BARE_START = _STARTS | _OF_EEG | _set("event episode z")
_CONNECTING = _set("after during with without from in on over at while following arising out upon")
_DENYING = _set(
    "no non not pre post inter peri before after without denies denied since last previous prior pseudo anti "
    "functional dissociative"
)
_AFTER_DENIAL = _set("any more further evidence sign signs obvious")
_OTHER_THING = _set(
    "free like button pushbutton alarm detection detections detected detector processed precaution precautions "
    "protocol pad pads medication medications meds probability trend log diary history burden threshold"
)
NON_EPILEPTIC = re.compile(
    r"\b(no[nt] ?epileptic|psychogenic|pnes|pnea|nes|nead|nesz|pseudo ?seizures?|dissociative|functional seizures?|"
    r"syncope|false (alarm|positive|detection)|rejected|ruled out|excluded|not an? (real |true )?(seizure|sz))\b"
)
_HEDGE = re.compile(
    r"\?|\b(possibl[ey]|poss|probabl[ey]|prob|suspected|suspect|suspicious|maybe|perhaps|questionable|query|unclear|"
    r"uncertain|unsure|unlikely|likely|doubtful|equivocal|unconfirmed|not confirmed|candidate|vs|versus|auto|automatic|"
    r"no (eeg|electrographic) (correlates?|changes?))\b"
)
# These describe a kind of seizure, and deny nothing.
_QUALIFIER = re.compile(
    r"\bnon (convulsive|motor|clinical|focal|lateral\w+|locali\w+)\b|"
    r"\b(no|without) ((impaired|impairment|loss|of|secondary|clinical|motor) )*"
    r"(awareness|consciousness|generali[sz]ation|correlates?|signs|symptoms)\b(?! of)"
)
# Kinds of seizure without the word, the word misspelt, and the word in other languages.
_CYRILLIC = r"(приступ|припад|напад)\w*"
_SUSPECT = re.compile(
    r"\b(gtcs?|fbtcs?|fias|tonic clonic|absences?(?! of)|convuls\w+|status epilepticus|ictus|s[ei]+[zs]+u?r\w*|szr|"
    r"seiz(ing|ed)|"
    rf"\w*anf[aä]ll\w*|cris[eéi]s?|aanval\w*|napad\w*|nöbet\w*|kohtaus\w*|{_CYRILLIC})\b|发作|發作|発作|발작"
)
_CLAUSE_END = re.compile(r"[,;:()\[\]/|]|\s[-\u2013]+\s|\.\s")
_BACKGROUND = ("bckg", "background", "normal", "baseline", "interictal", "0", "no", "false")
_CODE_PAGES = (
    "gb18030",
    "cp950",
    "cp932",
    "cp949",
    "cp1251",
    "cp1250",
    "cp1253",
    "cp1254",
    "cp1255",
    "cp1256",
    "cp866",
)
_NUMBER = re.compile(r"[1-9]\d*")


def words_of(text: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)|(?<=\d)(?=[A-Za-z])", " ", text).casefold()
    spaced = re.sub(r"\b(seizure|sz|eeg)(start|onset|end|stop|offset)\b", r"\1 \2", spaced)
    spaced = re.sub(r"\b(pre|post|inter|peri|non)(ictal|seizure)", r"\1 \2", spaced)
    return " ".join(re.findall(r"[^\W_]+|\?", spaced))


def is_background(text: str) -> bool:
    return text.casefold() in _BACKGROUND or bool(re.fullmatch(r"non? ?(seizures?|sz|ictal)", words_of(text)))


@lru_cache(maxsize=4096)
def type_in(label: str) -> str:
    """The kind of seizure that its label names, if any. Other words may be a note on the patient, and are dropped."""
    is_code = re.fullmatch(r"(?i)sz([_-][a-z]+)+|(fn|gn|sp|cp|ab|tn|cn|tc|at|my)sz", label)  # of SzCORE or TUH
    if is_code and usual_meaning(label).edge not in ("start", "end"):
        return label
    words = re.sub(r"\b(non|sub|un) ", r"\1", words_of(label)).split()
    return " ".join(each for each in words if {each, each.removeprefix("non")} & (KINDS - {"epileptic", "to"}))


def mentions_seizure(text: str) -> bool:
    return not _SEIZURE.isdisjoint(words_of(text).split())


def _tokens(clause: str) -> list[str]:
    return [word for word in _QUALIFIER.sub("", words_of(_CONTACT.sub(" ", clause))).split() if not word.isdigit()]


def _describes(words: Sequence[str]) -> bool:
    return all(word in _DESCRIBING or len(word) == 1 for word in words)


def _before_connective(words: list[str]) -> list[str]:
    """Without the circumstances in "seizure during sleep onset". A last word connects nothing."""
    return words[: next((at for at, word in enumerate(words[:-1]) if word in _CONNECTING), len(words))]


def _without_last_edge(words: list[str]) -> list[str]:
    return words[:-1] if words and words[-1] in _LAST_STARTS | _LAST_ENDS else words


def _named(words: Sequence[str], sense: Sense = "seizure") -> Meaning:
    last = words[-1] if words else ""
    starts, ends = (
        not _STARTS.isdisjoint(words) or last in _LAST_STARTS,
        not _ENDS.isdisjoint(words) or last in _LAST_ENDS,
    )
    of_eeg, of_clinic = not _OF_EEG.isdisjoint(words), not _OF_CLINIC.isdisjoint(words)
    rank = EEG if of_eeg else CLINICAL if of_clinic else NAMED if sense == "seizure" else UNNAMED
    return Meaning(sense, None if starts == ends else "start" if starts else "end", rank)


def _clause_meaning(clauses: Sequence[list[str]], index: int) -> Meaning:
    """Of the clause that holds the word. A denial reaches only the word that it stands next to."""
    words = clauses[index]
    at = next(at for at, word in enumerate(words) if word in _SEIZURE)
    before, after = words[:at], _before_connective([word for word in words[at + 1 :] if word not in _SEIZURE])
    denials = [at for at, word in enumerate(before) if word in _DENYING]
    if denials and _describes([word for word in before[denials[-1] + 1 :] if word not in _AFTER_DENIAL]):
        return Meaning("denied")
    if clauses[index + 1 :] in ([["no"]], [["none"]], [["false"]]):
        return Meaning("denied")
    if not _OTHER_THING.isdisjoint(after[:2]):
        return Meaning("remark" if reports_an_event(" ".join(word for each in clauses for word in each)) else "denied")
    earlier = [word for clause in clauses[:index] for word in clause]
    if not (earlier or before) and after[:1] == ["onset"] and "zone" not in after:  # whatever follows says where or how
        after = after[:1] + [word for word in after[1:] if word in _OF_EEG | _OF_CLINIC]
    if not _describes([*earlier, *before, *_without_last_edge(after)]):
        return Meaning("remark")
    later = [word for clause in clauses[index + 1 :] if _describes(_without_last_edge(clause)) for word in clause]
    own = _named([*earlier, *before, *after])
    return own if own.edge else _named([*earlier, *before, *after, *later])


def _bare_edge(words: list[str]) -> Meaning:
    """Equipment is switched on and off too, so those words need one that can only be a seizure's."""
    meaning, is_telling = _named(words, "edge"), not {"onset", "offset", "electrographic", "clinical"}.isdisjoint(words)
    if meaning.edge is None or not _describes(_without_last_edge(words)) or "video" in words:
        return Meaning("other")
    if is_telling:
        return meaning
    if words[-1] in _LAST_STARTS | _LAST_ENDS or (meaning.edge == "start" and not _BARE_START.issuperset(words)):
        return Meaning("other")
    return meaning._replace(rank=EEG if meaning.rank == EEG else VAGUE, vague=True)


def usual_meaning(text: str) -> Meaning:
    """By the usual English words."""
    meaning = _literal_meaning(text := spelt_out(text), words := words_of(text))
    if meaning.sense in ("seizure", "remark", "hedged") and not meaning.edge:
        clauses = _CLAUSE_END.split(text)
        opening = clauses[: next((place for place, each in enumerate(clauses, 1) if mentions_seizure(each)), None)]
        if is_general(words, words_of(" ".join(opening)), names_one=meaning.sense == "seizure"):
            return Meaning("remark", vague=True)
    return meaning


def _literal_meaning(text: str, words: str) -> Meaning:
    clauses = [tokens for clause in _CLAUSE_END.split(text) if (tokens := _tokens(clause))]
    found = [_clause_meaning(clauses, index) for index, clause in enumerate(clauses) if not _SEIZURE.isdisjoint(clause)]
    if NON_EPILEPTIC.search(words):
        return Meaning("hedged" if _HEDGE.search(words) and found else "denied")
    if not found:
        tokens = _tokens(text)
        edge = _bare_edge(tokens)
        is_kind = not _TELLING_KINDS.isdisjoint(tokens) and _describes(
            [each for each in tokens if each not in _ONLY_KINDS]
        )
        return Meaning("remark") if _SUSPECT.search(words) or (is_kind and edge.sense != "edge") else edge
    if text.lstrip().startswith("@") or all(meaning.sense == "denied" for meaning in found):  # @ marks software's notes
        return Meaning("denied")
    if _HEDGE.search(words) or any(clause in (["artifact"], ["artefact"]) for clause in clauses):
        return Meaning("hedged")
    if (
        text.strip().casefold().startswith("sz_") and found[0].sense == "remark"
    ):  # SzCORE's types have words of their own
        return Meaning("seizure")
    return next((meaning for meaning in found if meaning.sense == "seizure"), Meaning("remark"))


def _decodings(text: str, raw: bytes) -> Iterator[str]:
    yield text
    for code_page in () if raw.isascii() else _CODE_PAGES:
        with contextlib.suppress(UnicodeDecodeError):
            yield raw.decode(code_page)


class Vocabulary:
    """--seizure-labels, or else the usual words."""

    def __init__(self, patterns: Sequence[str] = ()) -> None:
        self.patterns = tuple(pattern.strip().casefold() for pattern in patterns)
        self._known: dict[str, Meaning] = {}

    def _by_patterns(self, text: str) -> Meaning:
        words = words_of(text).split()
        edges = _STARTS | _ENDS | _LAST_STARTS | _LAST_ENDS
        bare = " ".join(word for word in words if word not in edges)
        forms = (text.strip().casefold(), bare, _GLUED_END.sub("", _GLUED_START.sub("", bare)).strip())
        if any(form == pattern or fnmatchcase(form, pattern) for form in forms for pattern in self.patterns):
            meaning, joined = _named(_tokens(text)), "".join(_tokens(text))
            edge: Literal["start", "end"] | None = (
                "start" if _GLUED_START.search(joined) else "end" if _GLUED_END.search(joined) else None
            )
            return meaning._replace(edge=meaning.edge or edge)
        usual = usual_meaning(text)
        if usual.sense == "edge" and usual.edge == "end":
            return usual._replace(vague=True)
        return Meaning("other" if usual.sense in ("other", "edge") else "denied")

    def meaning(self, text: str) -> Meaning:
        # Numbered labels are all of one kind, unless the user's patterns tell them apart.
        key = text if self.patterns else _NUMBER.sub("1", text)
        if key not in self._known:
            self._known[key] = self._by_patterns(text) if self.patterns else usual_meaning(key)
        return self._known[key]

    def read(self, text: str, raw: bytes) -> tuple[str, Meaning]:
        """The text and its meaning. Local software writes local code pages, so the one that makes sense is taken."""
        readings = [(each, self.meaning(each)) for each in _decodings(text, raw)]
        for senses in (("seizure",), ("remark", "denied", "hedged", "edge")):
            if found := next((reading for reading in readings if reading[1].sense in senses), None):
                return found
        return readings[0]
