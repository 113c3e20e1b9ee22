# shellcheck shell=bash
# The smallest Ceph that serves S3: one monitor, one storage daemon on a sparse file, and the gateway.
# None needs root. It is for s3.sh, which sets $s3_host.
: "${state:?}" "${s3_host:?}"

ceph_conf=$state/ceph.conf

write_ceph_conf() {
    cat >"$ceph_conf" <<EOF
[global]
fsid = $(</proc/sys/kernel/random/uuid)
mon host = [v2:127.0.0.1:$(port_of ceph-mon)]
public addr = 127.0.0.1
cluster addr = 127.0.0.1
ms bind msgr1 = false
keyring = "$state/ceph/keyring"
run dir = "$state/ceph"
crash dir = "$state/ceph"
admin socket =
log to file = false
log to stderr = false
err to stderr = true
mon cluster log to file = false
mon data avail crit = 0
paxos propose interval = 0.01
paxos min wait = 0.001
osd objectstore = bluestore
bluestore block size = 1T
bluestore fsck on mkfs = false
osd pool default size = 1
osd pool default pg num = 1
osd pool default pg autoscale mode = off
osd crush chooseleaf type = 0
rgw frontends = beast endpoint=$s3_host:$(port_of s3)
rgw enable apis = s3
rgw thread pool size = 32
rgw num control oids = 1
rgw override bucket index max shards = 1
rgw dynamic resharding = false
rgw enable lc threads = false
rgw run sync thread = false
rgw data log num shards = 1
# Deleted objects give their space back within a minute, rather than hours.
rgw gc max objs = 1
rgw gc obj min wait = 30
rgw gc processor period = 30
EOF
}

# usage: run_ceph PROGRAM ARGUMENT...
run_ceph() {
    timeout 180 "$1" -c "$ceph_conf" "${@:2}" 2>>"$state/ceph.log" ||
        die "$1 failed: $(tail -n 1 "$state/ceph.log")"
}

make_ceph_monitor() {
    local keyring=$state/ceph/keyring map=$state/ceph/monmap
    write_ceph_conf
    mkdir "$state"/ceph{,-mon,-osd,-rgw}
    ceph-authtool --create-keyring "$keyring" --gen-key -n mon. --cap mon 'allow *'
    ceph-authtool "$keyring" --gen-key -n client.admin --cap mon 'allow *' --cap osd 'allow *' \
        --cap mgr 'allow *'
    ceph-authtool "$keyring" --gen-key -n osd.0 --cap mon 'allow profile osd' --cap osd 'allow *'
    run_ceph monmaptool --create --fsid "$(sed -n 's/^fsid = //p' "$ceph_conf")" \
        --addv a "[v2:127.0.0.1:$(port_of ceph-mon)]" "$map"
    run_ceph ceph-mon -i a --mon-data "$state/ceph-mon" --mkfs --monmap "$map" --keyring "$keyring"
}

# The monitor must run.
make_ceph_storage() {
    local uuid
    uuid=$(</proc/sys/kernel/random/uuid)
    run_ceph ceph-osd -i 0 --osd-data "$state/ceph-osd" --osd-uuid "$uuid" --no-mon-config --mkfs
    run_ceph ceph osd new "$uuid"
}

ceph_monitor_listens() {
    is_listening "$(port_of ceph-mon)"
}

ceph_gateway_answers() {
    fetch --fail --output /dev/null "http://$s3_host:$(port_of s3)/"
}

start_ceph() {
    local is_new=false user
    [[ ${ISMR_PREBUILT-} ]] || "${root:?}/deploy/install-packages" ceph
    # The credentials are saved last, so without them this is what an interrupted start left.
    if [[ ! -e $state/s3.env ]]; then
        is_new=true
        stop ceph-osd ceph-mon
        erase ceph{,-mon,-osd,-rgw}
        make_ceph_monitor >>"$state/ceph.log"
    fi
    is_running ceph-mon || start_and_await ceph-mon ceph_monitor_listens \
        ceph-mon -c "$ceph_conf" -f -i a --mon-data "$state/ceph-mon"
    ! $is_new || make_ceph_storage >>"$state/ceph.log"
    is_running ceph-osd || start_and_await ceph-osd true \
        ceph-osd -c "$ceph_conf" -f -i 0 --osd-data "$state/ceph-osd"
    if $is_new; then
        # Ceph makes the keys, since it would take ours only as arguments.
        user=$(run_ceph radosgw-admin user create --uid ismr --display-name ismr)
        save_s3_credentials "$(sed -n 's/.*"access_key": "\(.*\)".*/\1/p' <<<"$user")" \
            "$(sed -n 's/.*"secret_key": "\(.*\)".*/\1/p' <<<"$user")"
    fi
    is_running ceph-rgw || start_and_await ceph-rgw ceph_gateway_answers \
        radosgw -c "$ceph_conf" -f --rgw-data "$state/ceph-rgw"
}
