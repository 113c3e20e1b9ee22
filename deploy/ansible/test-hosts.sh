# shellcheck shell=bash
# Three Debian hosts, booted under systemd-nspawn on overlays of one base system. Source this in
# mount and network namespaces of your own: the hosts' bridge has no way out.

hosts=(192.0.2.1 192.0.2.2 192.0.2.3)
machines=()
cgroups=()

# usage: make_base DIRECTORY PACKAGE_FILE. This alone needs the network.
make_base() {
    if [[ ! -e $1/.complete ]]; then
        debootstrap --variant=minbase bookworm "$1" >&2
        printf '#!/bin/sh\nexit 101\n' | install -m 755 /dev/stdin "$1/usr/sbin/policy-rc.d"
        touch "$1/.complete"
    fi
    chroot "$1" apt-get -qq update
    DEBIAN_FRONTEND=noninteractive LC_ALL=C chroot "$1" apt-get -qq satisfy --no-install-recommends \
        'systemd-sysv, libpam-systemd, dbus-user-session, openssh-server, sudo, python3-apt' \
        nats-server curl "$(dpkg-deb --field "$2" Depends)" >/dev/null
    # The hosts can reach no mirror, so they have the broker already, but it must not run unasked.
    chroot "$1" systemctl --quiet disable nats-server
}

# Prints the paths of new cgroups for one host, under this process's own. There may be no systemd on
# this machine to ask for a scope.
new_cgroups() {
    local hierarchy
    while read -r hierarchy; do
        echo "$hierarchy$(sed -n 's/^0:://p' /proc/self/cgroup)/ismr-trial-$$-$1"
    done < <(findmnt -nt cgroup2 -o TARGET)
    while read -r hierarchy; do
        echo "$hierarchy$(sed -n 's/.*:name=systemd://p' /proc/self/cgroup)/ismr-trial-$$-$1"
    done < <(findmnt -nt cgroup -O name=systemd -o TARGET)
}

# usage: boot_host BASE WORK INDEX
boot_host() {
    local name=host$3 address=${hosts[$3]} own
    local top=$2/$name
    mkdir -p "$top"/{upper,work,root}
    mount -t overlay overlay -o "lowerdir=$1,upperdir=$top/upper,workdir=$top/work" "$top/root"
    rm -f "$top"/root/{usr/sbin/policy-rc.d,etc/resolv.conf,etc/machine-id}
    : >"$top/root/etc/machine-id"
    : >"$top/root/etc/apt/sources.list"
    install -D -m 600 "$2/key.pub" "$top/root/root/.ssh/authorized_keys"
    echo "$address $(<"$top/root/etc/ssh/ssh_host_ed25519_key.pub")" >>"$2/known_hosts"

    ip netns add "$name"
    ip link add "$name" master hub up type veth peer eth0 netns "$name"
    ip -n "$name" address add "$address/24" dev eth0
    ip -n "$name" link set eth0 up
    ip -n "$name" link set lo up

    mapfile -t own < <(new_cgroups "$3")
    mkdir "${own[@]}"
    cgroups+=("${own[@]}")
    (
        for cgroup in "${own[@]}"; do echo $BASHPID >"$cgroup/cgroup.procs"; done
        exec systemd-nspawn --boot --directory "$top/root" --machine "$name" --register=no \
            --keep-unit --resolv-conf=off --link-journal=no --console=read-only \
            --network-namespace-path "/run/netns/$name" </dev/null >"$top/console" 2>&1
    ) &
    machines+=($!)
}

# usage: boot_hosts BASE WORK. Then `on ADDRESS COMMAND` works, and so does ssh -F $ssh_config.
boot_hosts() {
    mount -t tmpfs tmpfs /run
    ip link set lo up
    ip link add hub up type bridge
    ip address add 192.0.2.254/24 dev hub
    ssh-keygen -q -t ed25519 -N '' -f "$2/key"
    ssh_config=$2/ssh_config
    printf '%s\n' 'User root' 'BatchMode yes' 'IdentitiesOnly yes' 'ConnectTimeout 5' \
        "IdentityFile $2/key" "UserKnownHostsFile $2/known_hosts" >"$ssh_config"

    for i in "${!hosts[@]}"; do
        boot_host "$1" "$2" "$i"
    done
    for i in "${!hosts[@]}"; do
        eventually on "${hosts[i]}" true 2>/dev/null ||
            die "host $i did not boot: $(tail -n 20 "$2/host$i/console")"
    done
}

halt_hosts() {
    ((${#machines[@]} == 0)) || kill "${machines[@]}" || true
    wait
    ((${#cgroups[@]} == 0)) || find "${cgroups[@]}" -depth -type d -delete
}

on() {
    ssh -nF "$ssh_config" "$@"
}

eventually() {
    local deadline=$((SECONDS + 60))
    until "$@"; do
        ((SECONDS < deadline)) || return 1
        sleep 0.5
    done
}
