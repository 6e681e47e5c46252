# What the launchers share. They source this file.

dry_run=false
settings=()
t5x_arguments=()

fail() {
  echo "$(basename "$0"): $1 (see --help)" >&2
  exit 2
}

# Sets the shell variable `name` for each `--name VALUE` or `--name=VALUE` among `settings`.
# What follows `--` goes to t5x.
parse_arguments() {
  while (($#)); do
    case $1 in
      --dry-run) dry_run=true ;;
      -h | --help)
        sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0"
        exit 0
        ;;
      --)
        t5x_arguments=("${@:2}")
        break
        ;;
      *)
        local flag=${1%%=*}
        [[ $flag == --* && " ${settings[*]} " == *" ${flag#--} "* ]] || fail "unknown option $1"
        if [[ $1 == *=* ]]; then
          printf -v "${flag#--}" %s "${1#*=}"
        else
          (($# > 1)) || fail "$1 needs a value"
          printf -v "${flag#--}" %s "$2"
          shift
        fi
        ;;
    esac
    shift
  done
  ((${#t5x_arguments[@]})) || fail "give t5x's command after --, such as: -- train --gin_file=n2n_egmd.gin"
}

# The words as one line that another shell will split back into the same words.
quoted() {
  local word words=() quote="'\\''"
  for word; do
    if [[ $word =~ ^[A-Za-z0-9_./:=,@%+-]+$ ]]; then words+=("$word"); else words+=("'${word//\'/$quote}'"); fi
  done
  echo "${words[*]}"
}

run() {
  quoted "$@"
  $dry_run || "$@"
}
