# shellcheck shell=bash
# Debian's packages and their sources, for any release and processor. apt keeps its lists under
# build/apt/, so that this machine's own stay as they are. Needs `root`, the top of the tree.

own_suite() {
  sed -n 's/^VERSION_CODENAME=//p' /etc/os-release
}

# Takes a suite, an architecture, and the arguments of apt-get.
private_apt() {
  local folder=${root:?}/build/apt/$1-$2
  local apt=(apt-get -qq -o "Dir::Etc::SourceList=$folder/sources.list" -o Dir::Etc::SourceParts=-
    -o "Dir::State::Lists=$folder/lists" -o "Dir::Cache=$folder/cache" -o Dir::State::status=/dev/null
    -o "APT::Architecture=$2" -o "APT::Architectures=$2" -o Debug::NoLocking=true)
  # Older lists name versions that the archive has dropped.
  if [ -z "$(find "$folder/updated" -mtime -1 2>/dev/null)" ]; then
    mkdir -p "$folder"/{lists,cache/archives}/partial
    printf '%s [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] http://deb.debian.org/%s main\n' \
      deb "debian $1" deb "debian-security $1-security" \
      deb-src "debian $1" deb-src "debian-security $1-security" >"$folder/sources.list"
    "${apt[@]}" update
    touch "$folder/updated"
  fi
  "${apt[@]}" "${@:3}"
}
