# shellcheck shell=bash
# What the project's scripts share. ISMR_BUILD names the build directory.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
ISMR_BUILD=$(realpath -m "${ISMR_BUILD:-$root/build}")
export ISMR_BUILD

die() {
    echo "${0##*/}: $*" >&2
    exit 1
}

# A password of 128 bits. It starts with a letter, since nats-server would take digits for a number.
random_word() {
    echo "k$(od -An -N16 -tx1 /dev/urandom | tr -d ' ')"
}

# usage: configure [-DOPTION=VALUE]...
configure() {
    local output command=(meson setup "$@" "$ISMR_BUILD" "$root")
    if [[ -e $ISMR_BUILD/build.ninja ]]; then
        (($#)) || return 0
        command=(meson configure "$@" "$ISMR_BUILD")
    fi
    output=$("${command[@]}" 2>&1) || die "cannot configure $ISMR_BUILD:"$'\n'"$output"
}

# usage: with_huge_pages COMMAND...; compilers run a tenth faster when glibc asks for them.
with_huge_pages() {
    GLIBC_TUNABLES=glibc.malloc.hugetlb=1 "$@"
}

# usage: compile [TARGET]...
compile() {
    local quiet=()
    [[ -t 2 ]] || quiet=(--quiet)
    with_huge_pages ninja -C "$ISMR_BUILD" "${quiet[@]}" "$@" >&2
}

# Sets $ismr and $ismrd, and builds them unless ISMR_PREBUILT is set.
# shellcheck disable=SC2034
need_programs() {
    ismr=$ISMR_BUILD/client/cli/ismr
    ismrd=$ISMR_BUILD/daemon/ismrd
    [[ -z ${ISMR_PREBUILT-} ]] || return 0
    "$root/deploy/install-packages" build
    [[ -x $ismr && -x $ismrd ]] || echo "Building in $ISMR_BUILD" >&2
    configure
    compile client/cli/ismr daemon/ismrd
}
