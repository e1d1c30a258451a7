"""--config: a file's options stand in for the flags that were not given."""

from typing import Any

from cyclopts import App, ArgumentCollection, Token

# Other recordings on the command line replace the file's, with all that describes them.
OF_THE_DATA = ("annotations", "subject_table", "dataset", "dataset_name", "dataset_option")


def _words(value: Any) -> list[str]:
    return [str(each) for each in (value if isinstance(value, list | tuple) else [value])]


def apply_config(app: App, commands: tuple[str, ...], arguments: ArgumentCollection) -> None:
    """Options that this command does not take are passed over, so one file serves them all."""
    by_key = {each.name.removeprefix("--").replace("-", "_"): each for each in arguments if not each.children}
    if "config" not in by_key or not by_key["config"].tokens:
        return
    from study.config import load_options

    file, given = by_key["config"].tokens[0].value, {key for key, argument in by_key.items() if argument.tokens}
    for key, value in load_options(file).items():
        if key not in by_key or (key in given and key != "set") or (key in OF_THE_DATA and "data" in given):
            continue
        later = list(by_key[key].tokens)  # each --set applies after the file's
        by_key[key].tokens[:] = [
            *(Token(keyword=by_key[key].name, value=word, source="cli") for word in _words(value)),
            *later,
        ]
