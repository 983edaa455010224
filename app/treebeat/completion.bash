# Bash completion for treebeat. Commands and options come from its own --help.

# Offers the lines of standard input that start with $1, quoted for the shell and never expanded.
_treebeat_offer() {
    local line
    while IFS= read -r line; do
        if [[ -n $line && $line == "$1"* ]]; then
            printf -v line %q "$line"
            COMPREPLY+=("$line")
        fi
    done
}

# The names of the entries that have sessions. Arguments are options for the program.
_treebeat_names() {
    timeout 2 "${COMP_WORDS[0]}" "$@" show --json 2>/dev/null | cut -s -d '"' -f 4 | sort -u
}

_treebeat() {
    local current=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]}
    local program=${COMP_WORDS[0]} words=() run_dir=() i
    COMPREPLY=()
    for ((i = 1; i < COMP_CWORD; i++)); do
        case ${COMP_WORDS[i]} in
        --json | --loop | --help | --version | --detail | --unheard | --events | --snapshot | --wait | --dry-run | --force | --diff | --paths | --csv) ;;
        -*)
            [[ ${COMP_WORDS[i]} == --run-dir ]] && run_dir=(--run-dir "${COMP_WORDS[i + 1]}")
            i=$((i + 1))
            ;;
        *) words+=("${COMP_WORDS[i]}") ;;
        esac
    done

    case $previous in
    --type) _treebeat_offer "$current" < <(printf '%s\n' tail head client peer ingress egress) ;;
    --state) _treebeat_offer "$current" < <(printf '%s\n' admin-down down init up) ;;
    --status) _treebeat_offer "$current" < <(printf '%s\n' up down admin-down unheard) ;;
    --event)
        _treebeat_offer "$current" < <(printf '%s\n' created state removed alarm snapshot lost path switch)
        ;;
    --by) _treebeat_offer "$current" < <(printf '%s\n' service via entry port head path) ;;
    --exec | --html) compopt -o default ;;
    --name) _treebeat_offer "$current" < <(_treebeat_names "${run_dir[@]}") ;;
    --run-dir | --state-dir | --root) compopt -o dirnames ;;
    *)
        if ((i > COMP_CWORD)); then
            return # some other option's value
        elif [[ $current == -* ]]; then
            _treebeat_offer "$current" < <("$program" "${words[@]:0:1}" --help 2>/dev/null |
                awk '/^  --/ { print $1 }')
        elif ((${#words[@]} == 0)); then
            _treebeat_offer "$current" < <("$program" --help | awk '/^  [a-z]/ { print $1 }')
        elif ((${#words[@]} == 1)); then
            case ${words[0]} in
            add | capture) compopt -o default ;;
            del | set | enable | disable | poll | ping)
                _treebeat_offer "$current" < <(_treebeat_names "${run_dir[@]}")
                ;;
            esac
        fi
        ;;
    esac
}

complete -F _treebeat treebeat
