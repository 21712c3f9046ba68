# shellcheck shell=bash
# Completion for warren. It reads the commands and flags from the program's own help.

_warren_commands() {
  "$@" --help 2>/dev/null | sed -n 's/^  \([a-z]\+\)  .*/\1/p'
}

_warren() {
  local current=${COMP_WORDS[COMP_CWORD]} command=("$1") word words
  for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    if _warren_commands "${command[@]}" | grep -qxF -- "$word"; then command+=("$word"); fi
  done
  # Bash makes three words of --flag=value.
  local previous=${COMP_WORDS[COMP_CWORD - 1]}
  [ "$current" != = ] || current=
  [ "$previous" != = ] || previous=${COMP_WORDS[COMP_CWORD - 2]}
  case $previous:$current in
    --state:* | --config:* | --dir:* | --*file:*) words= ;;
    --strategy:*) words="auto direct-first direct-only relay-only" ;;
    --if-exists:*) words="fail skip rename replace" ;;
    --friend-router:*) words="tree ring" ;;
    --log:*) words="none warning info debug" ;;
    *:-*) words=$({ "$1" --help; "${command[@]}" --help; } 2>/dev/null |
      sed -n 's/^ \+\(-[a-z], *\)\?\(--[a-z-]\+\).*/\2/p' | sort -u) ;;
    *) words=$(_warren_commands "${command[@]}") ;;
  esac
  mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
}

complete -o default -F _warren warren
