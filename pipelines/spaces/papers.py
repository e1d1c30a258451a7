"""Each paper's main methods, and the ablations and baselines that it compares them with."""

from functools import cache

from pipelines.spaces.documents import BUILT_IN_FOLDER, built_in_methods, read_document

# The word that stands for a paper's whole comparison -> its main methods
MAIN_METHODS = {
    "liu2019": ("multiview_cnn",),
    "yuan2019": ("multiview_conva", "multiview_ssda"),
    "yuan2018": ("context_fusion",),
    "tian2019": ("multiview_tsk",),
    "qi2014": ("robust_sae",),
}
SHARED_BASELINES = {"yuan2018": ("psvm", "pnn")}  # filed under another paper, which has them too
OWN_MAIN_METHODS = ("invariant_cnn", "auto")


@cache
def _paper_of(method: str) -> str:
    document = read_document(BUILT_IN_FOLDER / f"{method}.yaml")
    return str(document.get("paper") or (_paper_of(document["extends"]) if "extends" in document else ""))


def comparison_of(word: str) -> list[str]:
    """The methods of the paper that the word names, the main ones first; none if it names no paper."""
    word = word.lower()
    if word not in MAIN_METHODS:
        return []
    others = [method for method in built_in_methods() if _paper_of(method).lower().replace(" ", "") == word]
    return list(dict.fromkeys((*MAIN_METHODS[word], *others, *SHARED_BASELINES.get(word, ()))))


def is_main(method: str) -> bool:
    return any(method in methods for methods in (OWN_MAIN_METHODS, *MAIN_METHODS.values()))
