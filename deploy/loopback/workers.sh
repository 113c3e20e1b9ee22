# shellcheck shell=bash
# The broker I-broker and the workers I-worker-J of daemon I, whose bucket is ismr-I. It needs
# processes.sh and s3.sh, and the program $ismrd.
: "${state:?}"

# usage: storage_url I
storage_url() {
    echo "s3://ismr-$1/daemon"
}

# usage: set_crew_flags I; sets the array crew_flags, which the daemon and its workers share.
set_crew_flags() {
    crew_flags=(--storage "$(storage_url "$1")" --nats "nats://127.0.0.1:$(port_of "$1-broker")"
        --nats-credentials "$state/$1-broker.login")
}

# usage: start_broker I
start_broker() {
    local name=$1-broker port
    port=$(port_of "$name")
    [[ -s $state/$name.login ]] || random_word >"$state/$name.login"
    printf '%s\n' "listen: 127.0.0.1:$port" "authorization { token: \"$(<"$state/$name.login")\" }" \
        >"$state/$name.conf"
    # shellcheck disable=SC2317
    broker_listens() { is_listening "$port"; }
    PATH=$PATH:/usr/sbin start_and_await "$name" broker_listens nats-server -c "$state/$name.conf"
}

# usage: start_workers I COUNT; removes any further ones, and has the daemon list the rest.
start_workers() (
    local name printed
    use_s3
    set_crew_flags "$1"
    for name in $(members "$1-worker-[0-9]+"); do
        ((${name##*-} <= $2)) || { stop "$name" && erase "$name"; }
    done
    for name in $(seq -f "$1-worker-%g" "$2"); do
        is_running "$name" && continue
        printed=$(start_and_read "$name" "${ismrd:?}" --worker --data "$state/$name" \
            "${crew_flags[@]}" --metrics 127.0.0.1:0) || exit
        echo "$printed" >"$state/$name.key"
    done
    for name in $(seq -f "$1-worker-%g" "$2"); do
        echo "$(<"$state/$name.key") # $name"
    done >"$state/$1/authorized_workers"
    kill -HUP "$(<"$state/$1.pid")"
)

has_joined() {
    local url
    url=$(sed -n 's/.*metrics are at //p' "$state/$1.log" | tail -n 1)
    [[ $(fetch "$url") == *$'\nismrd_joined 1\n'* ]]
}

# usage: await_workers I
await_workers() {
    local name deadline=$((SECONDS + 60))
    for name in $(members "$1-worker-[0-9]+"); do
        until has_joined "$name"; do
            if ! is_running "$name" || ((SECONDS > deadline)); then
                die "$name did not join: $(tail -n 1 "$state/$name.log")"
            fi
            sleep 0.05
        done
    done
}
