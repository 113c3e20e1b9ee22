# shellcheck shell=bash
# One S3 server in $state, with random credentials: MinIO if there is one, and otherwise Ceph. It
# needs processes.sh, and listens on $s3_host.
: "${state:?}" "${root:?}" "${s3_host:=127.0.0.1}"
# shellcheck source=deploy/loopback/ceph.sh
source "$root/deploy/loopback/ceph.sh"

# usage: save_s3_credentials ACCESS_KEY SECRET_KEY
save_s3_credentials() {
    printf '%s\n' "AWS_ENDPOINT_URL=http://$s3_host:$(port_of s3)" AWS_REGION=us-east-1 \
        "AWS_ACCESS_KEY_ID=$1" "AWS_SECRET_ACCESS_KEY=$2" >"$state/s3.env"
}

# Exports what ismrd needs to reach the server. It is meant for a subshell.
use_s3() {
    unset AWS_CA_BUNDLE
    set -a
    # shellcheck source=/dev/null
    source "$state/s3.env"
    set +a
    export no_proxy=$s3_host
}

minio_answers() {
    fetch --fail --output /dev/null "$AWS_ENDPOINT_URL/minio/health/cluster"
}

# usage: start_minio PROGRAM
start_minio() (
    mkdir -p "$state/minio"
    [[ -e $state/s3.env ]] || save_s3_credentials "$(random_word)" "$(random_word)"
    use_s3
    export MINIO_ROOT_USER=$AWS_ACCESS_KEY_ID MINIO_ROOT_PASSWORD=$AWS_SECRET_ACCESS_KEY \
        MINIO_UPDATE=off MINIO_BROWSER=off MINIO_CALLHOME_ENABLE=off
    start_and_await minio minio_answers "$1" server --quiet --address "${AWS_ENDPOINT_URL#*//}" \
        --certs-dir "$state/minio.certs" "$state/minio"
)

# Data stays with the kind of server that it was given to.
start_s3() {
    local minio=${ISMR_MINIO:-$(command -v minio || true)}
    if is_running minio; then
        return
    elif [[ $minio && ! -e $state/ceph ]]; then
        command -v "$minio" >/dev/null || die "ISMR_MINIO is $minio, which is no program"
        start_minio "$minio"
    elif [[ -e $state/minio ]]; then
        die "$state/minio holds MinIO's data; put minio on the path, or name it in ISMR_MINIO"
    else
        start_ceph
    fi
}

# usage: make_bucket NAME; unless it exists.
make_bucket() (
    use_s3
    local reply
    reply=$(fetch --show-error --config - --aws-sigv4 "aws:amz:$AWS_REGION:s3" --request PUT \
        --header "x-amz-content-sha256: $(sha256sum </dev/null | cut -c -64)" \
        --write-out '%{http_code}' "$AWS_ENDPOINT_URL/$1" 2>&1 \
        <<<"user = \"$AWS_ACCESS_KEY_ID:$AWS_SECRET_ACCESS_KEY\"") || true
    [[ $reply == *200 || $reply == *BucketAlreadyOwnedByYou* ]] ||
        die "cannot make the bucket $1 at $AWS_ENDPOINT_URL: $reply"
)

# Each of Ceph's servers needs the next in order to stop cleanly.
stop_s3() {
    stop minio ceph-rgw
    stop ceph-osd
    stop ceph-mon
}

# Spares files that merely have these names, in a directory that never had an S3 server.
erase_s3() {
    [[ ! -e $state/s3.port ]] || erase s3 minio ceph{,-mon,-osd,-rgw}
}
