#include "client/lib/table/source.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>

#include <sodium.h>

#include "client/lib/handle.h"
#include "client/lib/home/cache.h"
#include "client/lib/replication/survey.h"
#include "client/lib/table/manifest.h"
#include "common/base/scope.h"

/* The file of a seen version: this magic, whose last byte is its format, then the version. */
static const uint8_t seen_magic[8] = {'i', 's', 'm', 'r', 's', 'e', 'e', 1};

static status describe(const struct record *record, struct descriptor *descriptor,
                       uint64_t *version, struct error *error)
{
    if (!record->is_table)
        return FAIL(error, ERR_INVALID, "'%s' is a store, not a table", record->name);
    SCOPED(signer_wipe) struct signer signer;
    signer_init(&signer, record->table.signing_seed);
    SCOPED(manifest_free) struct manifest manifest = {0};
    TRY(manifest_open(&manifest, record->now.label.data, record->now.label.size, record->id,
                      signer.key, error));
    memset(descriptor, 0, sizeof *descriptor);
    descriptor->symmetric = manifest.symmetric;
    descriptor->collude = manifest.shape.collude;
    descriptor->server_count = record->server_count;
    memcpy(descriptor->id, record->id, ID_BYTES);
    memcpy(descriptor->signing_key, signer.key, KEY_BYTES);
    memcpy(descriptor->servers, record->servers, sizeof descriptor->servers);
    if (manifest.symmetric)
        memcpy(descriptor->voprf_public_key, manifest.fields->voprf_public_key.data,
               VOPRF_ELEMENT_BYTES);
    *version = record->now.version;
    return OK;
}

/* Sends a missed Commit or confirmation again. If that fails, nothing is worse. */
static status remind_laggards(struct home *home, const char *name, struct error *error)
{
    SCOPED(replicas_close) struct replicas replicas = {0};
    if (replicas_open(&replicas, home, name, HOLD_GLANCE, error) != OK || !replicas.lock.held)
        return OK;
    return survey_start(&replicas, 0, error);
}

static status describe_own(struct home *home, const char *name, struct descriptor *descriptor,
                           uint64_t *version, struct error *error)
{
    /* A publish holds the lock for long, so it is taken only if the record is in mid-change. */
    SCOPED(record_free) struct record record = {0};
    status result = keyring_load(home, name, &record, error);
    if (result == ERR_NOT_FOUND)
        return result;
    if (result == OK &&
        (!record.is_table || (record.now.version > 0 && record.next.version == 0))) {
        if (record.is_table && cache_has_laggards(home, record.id))
            TRY(remind_laggards(home, name, error));
        return describe(&record, descriptor, version, error);
    }
    SCOPED(replicas_close) struct replicas replicas = {0};
    TRY(replicas_open(&replicas, home, name, HOLD_READ, error));
    return describe(&replicas.record, descriptor, version, error);
}

status source_resolve(struct home *home, const char *table, struct descriptor *descriptor,
                      uint64_t *version, struct error *error)
{
    *version = 0;
    if (strstr(table, DESCRIPTOR_PREFIX) && strstr(table, "://"))
        return descriptor_decode(descriptor, (const uint8_t *)table, strlen(table), error);
    bool is_file = access(table, F_OK) == 0;
    if (record_name_is_valid(table) && home->path[0]) {
        status result = describe_own(home, table, descriptor, version, error);
        if (result != ERR_NOT_FOUND)
            return result;
    }
    /* Not ERR_NOT_FOUND, which a script would take for the answer that the key is absent. */
    if (!is_file)
        return FAIL(error, ERR_INVALID,
                    "'%s' is neither a table published from this home nor a descriptor's file",
                    table);
    SCOPED(buffer_free) struct buffer text = {0};
    if (file_read(table, MAX_DESCRIPTOR_BYTES, &text, error) != OK)
        return FAIL(error, ERR_INVALID, "%s, so it is no descriptor", error->message);
    status result = descriptor_decode(descriptor, text.data, text.size, error);
    return result == OK ? OK : FAIL(error, result, "%s: %s", table, error->message);
}

status source_seen(struct home *home, const struct descriptor *descriptor, uint64_t *version,
                   struct error *error)
{
    /* Named by the signing key too, or a descriptor that borrowed the id could lock readers out. */
    char signer[KEY_TEXT_BYTES], path[PATH_MAX];
    key_format(signer, descriptor->signing_key);
    TRY(home_memory_path(home, "seen", descriptor->id, signer, true, path, error));
    SCOPED(close_fd) int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (fd < 0 || TEMP_FAILURE_RETRY(flock(fd, LOCK_EX)) != 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot open %s", path);

    uint8_t content[16] = {0};
    size_t size;
    TRY(fd_read(fd, content, sizeof content, &size, path, error));
    size_t format_at = sizeof seen_magic - 1;
    if (memcmp(content, seen_magic, format_at) == 0 && content[format_at] > seen_magic[format_at])
        return FAIL(error, ERR_INVALID, "%s has format %u, from a newer ismr; upgrade to open it",
                    path, content[format_at]);
    /* Zeros are what a crash can leave of the first write. */
    if (!sodium_is_zero(content, sizeof content) &&
        (size != sizeof content || memcmp(content, seen_magic, sizeof seen_magic) != 0))
        return FAIL(error, ERR_UNAVAILABLE,
                    "%s is damaged; deleting it forgets which version of the table was seen", path);
    uint64_t seen = load64(content + sizeof seen_magic);
    if (*version <= seen) {
        *version = seen;
        return OK;
    }
    memcpy(content, seen_magic, sizeof seen_magic);
    store64(content + sizeof seen_magic, *version);
    if (pwrite(fd, content, sizeof content, 0) != (ssize_t)sizeof content || fsync(fd) != 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot write %s", path);
    return seen == 0 ? directory_sync_parent(path, error) : OK;
}

static status share(ismr *client, const char *table, struct error *error)
{
    uint64_t version;
    if (!table)
        return FAIL(error, ERR_INVALID, "sharing needs a table's name");
    SCOPED(free_pointer) struct descriptor *descriptor = scoped_calloc(1, sizeof *descriptor);
    if (!descriptor)
        return FAIL_MEMORY(error);
    TRY(describe_own(&client->home, table, descriptor, &version, error));
    return descriptor_encode(descriptor, &client->text, error);
}

ismr_result ismr_share(ismr *client, const char *table, const char **descriptor)
{
    status result = share(client, table, &client->error);
    *descriptor = result == OK ? (const char *)client->text.data : NULL;
    return handle_finish(client, result);
}
