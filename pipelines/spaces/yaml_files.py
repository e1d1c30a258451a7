"""Strict reading of users' YAML."""

import re
from pathlib import Path
from typing import Any

import yaml

from pipelines.errors import InputError
from pipelines.text import read_text

DEEPEST_NESTING = 20
MOST_NODES = 20_000
LONGEST_TEXT = 1_000_000


class _Loader(yaml.SafeLoader):
    """YAML 1.2's numbers, so that 1e-3 is one, 010 is ten and 1:30 is not ninety; and no key twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(problem=f"{key.value!r} is given twice", problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_INT, _FLOAT = "tag:yaml.org,2002:int", "tag:yaml.org,2002:float"
_Loader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if not tag.endswith((":int", ":float", ":timestamp"))]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
_Loader.add_implicit_resolver(_INT, re.compile(r"[-+]?\d+(_\d+)*$"), list("-+0123456789"))
_Loader.add_implicit_resolver(_FLOAT, re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"), list("-+0123456789."))
_Loader.add_constructor(_INT, lambda loader, node: int(node.value))


def _check_size(text: str, origin: str) -> None:
    """Count on the event stream, with aliases expanded, before anything is built."""
    sizes: dict[str, int] = {}
    opened: list[tuple[str | None, int]] = []
    nodes = 0
    for event in yaml.parse(text, Loader=_Loader):
        if isinstance(event, yaml.AliasEvent):
            nodes += MOST_NODES + 1 if event.anchor in dict(opened) else sizes.get(str(event.anchor), 1)
        elif isinstance(event, yaml.ScalarEvent):
            nodes += 1
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, nodes))
            nodes += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[str(anchor)] = nodes - before
        if len(opened) > DEEPEST_NESTING or nodes > MOST_NODES:
            raise InputError(f"{origin} is beyond the limits of {DEEPEST_NESTING} levels and {MOST_NODES:,} values.")


def parse_yaml(text: str, origin: str) -> Any:
    """Parse a user's YAML, with `origin` named in any error."""
    if len(text) > LONGEST_TEXT:
        raise InputError(f"{origin} is beyond the limit of {LONGEST_TEXT:,} characters.")
    # Editors leave tabs at line ends, and word processors leave no-break spaces; YAML would trip over both.
    text = re.sub(r"[ \t]+$", "", text.replace("\u00a0", " "), flags=re.MULTILINE)
    try:
        _check_size(text, origin)
        return yaml.load(text, Loader=_Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " Indent with spaces, not tabs." if "\\t" in str(error.problem) else ""
        raise InputError(f"{origin}{line} is not valid YAML: {error.problem}.{hint}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{origin} is not valid YAML: {error}") from None


def read_yaml(path: Path) -> Any:
    if not path.is_file():
        raise InputError(f"{path} is not a file. Give the path of a YAML search space.")
    return parse_yaml(read_text(path), str(path))
