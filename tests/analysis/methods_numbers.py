"""Holding a study's methods paragraph to its result.json."""

import json
import re

NUMBER = r"(\d[\d,]*(?:\.\d+)*(?:e-\d+)?(?:\+\w+)?)"


def _expected(result):
    """Each phrase that has a number, and where result.json has it."""
    dataset, protocol, trials = result["dataset"], result["protocol"], result["trials"]
    model, times = result[result["recommended"]["model"]], protocol.get("prediction_seconds", {})
    rule, outer = model["event_rule"] or {}, result.get("outer_folds", [{"folds": ()}])
    return {
        "# recordings": dataset["recordings"],
        "recordings of # subjects": dataset["subjects"],
        r"\(# hours": round(dataset["seconds"] / 3600, 1),
        "hours, # seizures": dataset["seizures"],
        "# channels": len(dataset["channels"]),
        "# Hz": dataset["sampling_rate"],
        "# s without": dataset["seconds_without_signal"],
        "left out # subject": len(protocol["left_out"]),
        "Clips of # min": times.get("clip", 0) / 60,
        "within the # min": times.get("preictal", 0) / 60,
        "end # min": times.get("horizon", 0) / 60,
        "inter-ictal at # h": times.get("interictal_gap", 0) / 3600,
        "# h or more from the training": protocol.get("gap_hours"),
        "held out # subjects": len(protocol["test"]),
        "#-fold": len(protocol["folds"]),
        "# outer folds": len(outer),
        "# inner folds": len(outer[0]["folds"]),
        "ran # trials": trials["complete"] + trials["pruned"] + trials["failed"],
        "# completed": trials["complete"],
        "# were pruned": trials["pruned"],
        "# failed": trials["failed"],
        "limited to # MB": protocol.get("max_megabytes"),
        "ensemble of #": len(result["ensemble"]["trials"]),
        "budget of #": protocol.get("max_false_alarms"),
        "detection was # s": rule.get("shortest_seconds"),
        "averaged over # s": rule.get("smoothing_seconds"),
        "at least #": float(f"{rule.get('threshold', 0):.4g}"),
        "probability of #": float(f"{model['threshold']:.4g}"),
        "lag of # s": rule.get("lag_seconds"),
        "with # seeds": len(result.get("repeats", {}).get("reference", {}).get("runs", ())),
        "used # times": protocol["times_tested"],
        "seed was #": protocol["seed"],
    } | {f" {name} #": version for name, version in result["versions"].items()}


def assert_methods_agree(folder):
    """Returns the paragraph. No number may be left that result.json does not have."""
    text, result = (folder / "methods.txt").read_text(), json.loads((folder / "result.json").read_text())
    left, checked = re.sub(r"\([A-Z]\w+( et al\.)?, \d{4}\)", "", text), set()
    for phrase, value in _expected(result).items():
        for found in re.finditer(phrase.replace("#", NUMBER), left):
            written = found[1].rstrip(",")
            assert (written if isinstance(value, str) else float(written.replace(",", ""))) == value, found[0]
            checked.add(found.start(1))
    assert [each[0] for each in re.finditer(rf"(?<![\w.]){NUMBER}", left) if each.start() not in checked] == [], text
    assert len(checked) > 12
    cited = re.findall(r"\\cite\{(\w+)\}", (folder / "methods.tex").read_text())
    assert cited == re.findall(r"^@\w+\{(\w+),", (folder / "references.bib").read_text(), re.MULTILINE)
    return text
