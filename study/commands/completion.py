"""Shell completion: Cyclopts' script for commands and flags, and in bash and fish also the studies' names."""

from typing import Annotated, Literal

from cyclopts import App, Parameter

TAKE_A_STUDY = "status sensitivity compare report evaluate predict export delete ui"
NAMES = {
    "bash": """
_study_with_names() {
  _study "$@"
  local workspace=workspace index file name
  [[ " COMMANDS " == *" ${COMP_WORDS[1]} "* && $2 != -* && $3 != -* ]] || return 0
  ((COMP_CWORD == 2)) || [[ ${COMP_WORDS[1]} == compare && $COMP_CWORD -gt 2 ]] || return 0
  for index in "${!COMP_WORDS[@]}"; do
    [[ ${COMP_WORDS[index]} == --workspace ]] && workspace=${COMP_WORDS[index + 1]}
  done
  for file in "$workspace"/studies/"$2"*/study.json; do
    name=${file%/study.json}
    [[ -e $file ]] && COMPREPLY+=("$(printf %q "${name##*/}")")
  done
  return 0
}
complete -F _study_with_names study
""",
    "fish": """
complete -c study -n '__fish_seen_subcommand_from COMMANDS' -a '(command ls workspace/studies 2>/dev/null)'
""",
    "zsh": "",
}


def add_completion(app: App, sort_key: int) -> None:
    @app.command(sort_key=sort_key)
    def completion(shell: Annotated[Literal["bash", "zsh", "fish"], Parameter(help="Your shell.")], /) -> None:
        """Print a script that completes commands, flags and names."""
        print(app.generate_completion(shell=shell) + NAMES[shell].replace("COMMANDS", TAKE_A_STUDY))
