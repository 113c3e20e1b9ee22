#include "client/lib/home/record.h"

#include <stdio.h>
#include <time.h>

#include <sodium.h>

#include "common/base/scope.h"
#include "common/net/message.h"
#include "proto/keyring.pb-c.h"

/* A table's record stays in format 1 until it has a setting that release 0.1.0 lacks. From then on
 * that release must refuse it, or it would drop the setting and publish in spite of --min-rows. */
enum {
    FORMAT = 2,
    TABLE_FORMAT = 1
};

#define RECENT_VERSIONS 256
#define HEAD_PREFIX_BYTES 8

/* An entry of `ancestors`. Heads are random, so a part of one tells it from any other. */
struct ancestor {
    uint8_t version[8], head[HEAD_PREFIX_BYTES];
};

bool record_name_is_valid(const char *name)
{
    size_t length = strlen(name);
    if (length == 0 || length > MAX_NAME_BYTES || name[0] == '.' || name[0] == '-')
        return false;
    for (size_t i = 0; i < length; i++)
        if (name[i] == '/' || (unsigned char)name[i] < ' ' || name[i] == 0x7f)
            return false;
    return true;
}

static ProtobufCBinaryData borrow(const struct buffer *buffer)
{
    return message_bytes(buffer->data, buffer->size);
}

static Ismr__Snapshot encode_snapshot(const struct snapshot *snapshot)
{
    Ismr__Snapshot out = ISMR__SNAPSHOT__INIT;
    out.version = snapshot->version;
    out.head = message_bytes(snapshot->head, ID_BYTES);
    out.slots = snapshot->slots;
    out.slot_bytes = snapshot->slot_bytes;
    out.collude = snapshot->collude;
    out.label = borrow(&snapshot->label);
    out.root = borrow(&snapshot->root);
    out.settings = borrow(&snapshot->settings);
    out.rows = snapshot->rows;
    out.discards = snapshot->discards;
    out.vacant = snapshot->vacant;
    return out;
}

static Ismr__StoreKeys encode_store(const struct record *record)
{
    Ismr__StoreKeys out = ISMR__STORE_KEYS__INIT;
    size_t key_bytes = record->store.scheme->key_bytes;
    out.ue_scheme = record->store.scheme->id;
    out.plain_bytes = record->store.plain_bytes;
    out.slot_size = record->store.slot_size;
    out.array_slots = record->store.array_slots;
    out.key = message_bytes(record->store.key, key_bytes);
    out.mac_key = message_bytes(record->store.mac_key, sizeof record->store.mac_key);
    out.epoch_starts = borrow(&record->store.epoch_starts);
    out.rotation_starts = borrow(&record->store.rotation_starts);
    out.token = borrow(&record->store.token);
    out.next_key = message_bytes(record->store.next_key, out.token.len > 0 ? key_bytes : 0);
    out.changed = record->store.changed && out.token.len > 0;
    out.tokenless = out.token.len > 0 ? record->store.tokenless : 0;
    out.leaked_tokens = borrow(&record->store.leaked_tokens);
    return out;
}

status record_encode(const struct record *record, struct buffer *out, struct error *error)
{
    Ismr__Record message = ISMR__RECORD__INIT;
    message.format = FORMAT;
    message.name = (char *)record->name;
    message.id = message_bytes(record->id, ID_BYTES);
    message.suspects = record->distrust.suspects;
    message.doubted = record->distrust.doubted;
    message.unexplained = record->distrust.unexplained;
    message.lost = record->distrust.lost;
    message.least_quorum = record->least_quorum;
    message.ancestors = borrow(&record->ancestors);
    message.epoch = record->epoch;
    message.owner_seed = message_bytes(record->owner.seed, record->has_owner ? 32 : 0);

    char *servers[MAX_SERVERS];
    uint8_t missed[MAX_SERVERS][8];
    for (unsigned i = 0; i < record->server_count; i++) {
        servers[i] = (char *)record->servers[i].text;
        store64(missed[i], record->missed[i]);
    }
    message.missed =
        message_bytes(missed, record_lagging(record) ? record->server_count * sizeof missed[0] : 0);
    message.servers = servers;
    message.n_servers = record->server_count;

    Ismr__RecoveryKey recovery = ISMR__RECOVERY_KEY__INIT;
    recovery.access_key = message_bytes(record->recovery.access_key, KEY_BYTES);
    recovery.box_key = message_bytes(record->recovery.box_key, KEY_BYTES);
    message.recovery = record->recovery.set ? &recovery : NULL;

    Ismr__Snapshot now = encode_snapshot(&record->now), next = encode_snapshot(&record->next);
    message.now = now.version > 0 ? &now : NULL;
    message.next = next.version > 0 ? &next : NULL;

    Ismr__StoreKeys store;
    Ismr__TableKeys table = ISMR__TABLE_KEYS__INIT;
    if (record->is_table) {
        message.format =
            record->table.has_newer_settings || record->least_quorum ? FORMAT : TABLE_FORMAT;
        table.signing_seed = message_bytes(record->table.signing_seed, 32);
        table.voprf_key = message_bytes(record->table.voprf_key, record->table.symmetric ? 32 : 0);
        message.keys_case = ISMR__RECORD__KEYS_TABLE;
        message.table = &table;
    } else {
        message.failures = message_bytes(record->distrust.failures, record->server_count);
        store = encode_store(record);
        message.keys_case = ISMR__RECORD__KEYS_STORE;
        message.store = &store;
    }
    return message_pack(&message.base, out, error);
}

static status malformed(struct error *error)
{
    return FAIL(error, ERR_INVALID, "the record of keys is malformed");
}

static bool take(uint8_t *to, size_t size, ProtobufCBinaryData from)
{
    if (from.len == size)
        memcpy(to, from.data, size);
    return from.len == size;
}

static status decode_snapshot(struct snapshot *snapshot, const Ismr__Snapshot *in,
                              const struct record *record, struct error *error)
{
    if (!in)
        return OK;
    if (!take(snapshot->head, ID_BYTES, in->head) || in->version == 0 || in->slot_bytes == 0 ||
        in->slot_bytes > MAX_SLOT_BYTES || in->slots == 0 || in->slots > MAX_SLOTS ||
        in->collude >= record->server_count || in->rows > INT64_MAX ||
        in->vacant >= (in->discards ? in->slots : 1) ||
        (in->settings.len > 0 && in->settings.data[in->settings.len - 1] != 0))
        return malformed(error);
    if (record_is_encrypted(record) &&
        (in->slot_bytes != record->store.scheme->cipher_bytes(record->store.plain_bytes) ||
         in->slots <= record->store.array_slots))
        return malformed(error);
    snapshot->version = in->version;
    snapshot->slots = in->slots;
    snapshot->slot_bytes = in->slot_bytes;
    snapshot->collude = in->collude;
    snapshot->rows = in->rows;
    snapshot->discards = in->discards;
    snapshot->vacant = in->vacant;
    TRY(buffer_append(&snapshot->settings, in->settings.data, in->settings.len, error));
    TRY(buffer_append(&snapshot->label, in->label.data, in->label.len, error));
    return buffer_append(&snapshot->root, in->root.data, in->root.len, error);
}

static status decode_store(struct record *record, const Ismr__StoreKeys *in, struct error *error)
{
    const struct ue_scheme *scheme = ue_scheme_by_id(in->ue_scheme);
    if (!scheme)
        return FAIL(error, ERR_INVALID, "the store uses scheme %u, from a newer ismr; upgrade",
                    in->ue_scheme);
    if (in->plain_bytes < MIN_PLAIN_BYTES || in->plain_bytes > 2 * MIB ||
        scheme->fit(in->plain_bytes) != in->plain_bytes || in->slot_size >= in->plain_bytes ||
        !take(record->store.key, scheme->key_bytes, in->key) ||
        !take(record->store.mac_key, sizeof record->store.mac_key, in->mac_key) ||
        in->rotation_starts.len % 8 != 0 || in->epoch_starts.len % 8 != 0 ||
        in->leaked_tokens.len % 8 != 0 || in->epoch_starts.len / 8 > record->epoch)
        return malformed(error);
    if (in->token.len > 0 && (in->token.len != scheme->token_bytes ||
                              !take(record->store.next_key, scheme->key_bytes, in->next_key)))
        return malformed(error);
    record->store.scheme = scheme;
    record->store.plain_bytes = in->plain_bytes;
    record->store.slot_size = in->slot_size;
    record->store.array_slots = in->array_slots;
    record->store.changed = in->changed && in->token.len > 0;
    record->store.tokenless = in->tokenless & first_bits(record->server_count);
    TRY(buffer_append(&record->store.leaked_tokens, in->leaked_tokens.data, in->leaked_tokens.len,
                      error));
    TRY(buffer_append(&record->store.token, in->token.data, in->token.len, error));
    TRY(buffer_append(&record->store.rotation_starts, in->rotation_starts.data,
                      in->rotation_starts.len, error));
    return buffer_append(&record->store.epoch_starts, in->epoch_starts.data, in->epoch_starts.len,
                         error);
}

static status decode_keys(struct record *record, const Ismr__Record *in, struct error *error)
{
    if (in->keys_case == ISMR__RECORD__KEYS_STORE && in->store)
        return decode_store(record, in->store, error);
    if (in->keys_case != ISMR__RECORD__KEYS_TABLE || !in->table ||
        !take(record->table.signing_seed, 32, in->table->signing_seed))
        return malformed(error);
    record->is_table = true;
    record->table.has_newer_settings = in->format > TABLE_FORMAT;
    record->table.symmetric = take(record->table.voprf_key, 32, in->table->voprf_key);
    return record->table.symmetric || in->table->voprf_key.len == 0 ? OK : malformed(error);
}

static status decode_lag(struct record *record, const Ismr__Record *in, struct error *error)
{
    if (in->least_quorum > record->server_count ||
        in->ancestors.len % sizeof(struct ancestor) != 0 ||
        (in->missed.len > 0 && in->missed.len != 8 * (size_t)record->server_count))
        return malformed(error);
    record->least_quorum = in->least_quorum;
    for (size_t i = 0; i < in->missed.len / 8; i++)
        record->missed[i] = load64(in->missed.data + 8 * i);
    return buffer_append(&record->ancestors, in->ancestors.data, in->ancestors.len, error);
}

status record_decode(struct record *record, const uint8_t *data, size_t size, struct error *error)
{
    SCOPED(message_release) Ismr__Record *in = NULL;
    TRY(message_unpack(&ismr__record__descriptor, data, size, &in, error));
    if (in->format > FORMAT)
        return FAIL(error, ERR_INVALID, "the record has format %u, from a newer ismr; upgrade",
                    in->format);
    if (in->format == 0 || !record_name_is_valid(in->name) || in->epoch == 0 ||
        !take(record->id, ID_BYTES, in->id) || in->n_servers > MAX_SERVERS)
        return malformed(error);
    snprintf(record->name, sizeof record->name, "%s", in->name);
    record->epoch = in->epoch;

    const char *urls[MAX_SERVERS + 1] = {0};
    for (size_t i = 0; i < in->n_servers; i++)
        urls[i] = in->servers[i];
    TRY(record_set_servers(record, urls, error));
    record->distrust.suspects = in->suspects & first_bits(record->server_count);
    record->distrust.doubted = in->doubted & first_bits(record->server_count);
    record->distrust.unexplained = (uint8_t)min64(in->unexplained, UINT8_MAX);
    record->distrust.lost = in->lost;
    if (in->failures.len > 0 &&
        !take(record->distrust.failures, record->server_count, in->failures))
        return malformed(error);

    record->recovery.set = in->recovery != NULL;
    if (in->recovery && (!take(record->recovery.access_key, KEY_BYTES, in->recovery->access_key) ||
                         !take(record->recovery.box_key, KEY_BYTES, in->recovery->box_key)))
        return malformed(error);
    record->has_owner = in->owner_seed.len == sizeof record->owner.seed;
    if (record->has_owner)
        identity_from_seed(&record->owner, in->owner_seed.data);
    else if (in->owner_seed.len > 0)
        return malformed(error);
    TRY(decode_lag(record, in, error));
    TRY(decode_keys(record, in, error));
    TRY(decode_snapshot(&record->now, in->now, record, error));
    return decode_snapshot(&record->next, in->next, record, error);
}

void snapshot_free(struct snapshot *snapshot)
{
    buffer_free(&snapshot->label);
    buffer_free(&snapshot->root);
    buffer_free(&snapshot->settings);
    *snapshot = (struct snapshot){0};
}

status snapshot_copy(struct snapshot *to, const struct snapshot *from, struct error *error)
{
    snapshot_free(to);
    *to = *from;
    to->label = to->root = to->settings = (struct buffer){0};
    TRY(buffer_append(&to->settings, from->settings.data, from->settings.size, error));
    TRY(buffer_append(&to->label, from->label.data, from->label.size, error));
    return buffer_append(&to->root, from->root.data, from->root.size, error);
}

void record_free(struct record *record)
{
    free(record->servers);
    snapshot_free(&record->now);
    snapshot_free(&record->next);
    buffer_free(&record->ancestors);
    buffer_free(&record->store.leaked_tokens);
    buffer_free(&record->store.epoch_starts);
    buffer_free(&record->store.rotation_starts);
    buffer_free(&record->store.token);
    sodium_memzero(record, sizeof *record);
}

const char *record_kind_name(const struct record *record)
{
    if (record->is_table)
        return "table";
    return record->store.array_slots > 0 ? "array" : "files";
}

static bool is_worth_keeping(const struct record *record, uint64_t version)
{
    FOR_PEERS (i, record_lagging(record))
        if (version == record->missed[i] || version + 1 == record->missed[i])
            return true;
    return version + RECENT_VERSIONS >= record->next.version;
}

static status remember_version(struct record *record, struct error *error)
{
    struct ancestor latest;
    store64(latest.version, record->now.version);
    memcpy(latest.head, record->now.head, sizeof latest.head);
    TRY(buffer_append(&record->ancestors, &latest, sizeof latest, error));

    struct ancestor *list = (struct ancestor *)record->ancestors.data;
    size_t kept = 0;
    for (size_t i = 0; i < record->ancestors.size / sizeof *list; i++)
        if (is_worth_keeping(record, load64(list[i].version)))
            list[kept++] = list[i];
    record->ancestors.size = kept * sizeof *list;
    return OK;
}

status record_advance(struct record *record, struct error *error)
{
    if (record_is_encrypted(record) && record->now.version > 0)
        TRY(remember_version(record, error));
    snapshot_free(&record->now);
    record->now = record->next;
    record->next = (struct snapshot){0};
    return OK;
}

/* The start of the head that the record knows for a version, or NULL. */
static const uint8_t *known_head(const struct record *record, uint64_t version)
{
    const struct ancestor *list = (const struct ancestor *)record->ancestors.data;
    for (size_t i = 0; i < record->ancestors.size / sizeof *list; i++)
        if (load64(list[i].version) == version)
            return list[i].head;
    return version > 0 && version == record->now.version ? record->now.head : NULL;
}

bool record_has_ancestor(const struct record *record, uint64_t version, ProtobufCBinaryData head)
{
    const uint8_t *known = known_head(record, version);
    return known && head.len == ID_BYTES && memcmp(known, head.data, HEAD_PREFIX_BYTES) == 0;
}

bool record_has_rival(const struct record *record, uint64_t version, ProtobufCBinaryData head)
{
    return known_head(record, version) && !record_has_ancestor(record, version, head);
}

uint32_t record_lagging(const struct record *record)
{
    uint32_t daemons = 0;
    for (unsigned i = 0; i < record->server_count; i++)
        daemons |= record->missed[i] > 0 ? bit(i) : 0;
    return daemons;
}

void record_note_missed(struct record *record, uint32_t daemons, uint64_t version)
{
    FOR_PEERS (i, daemons & ~record_lagging(record))
        record->missed[i] = version;
}

void record_note_in_step(struct record *record, uint32_t daemons)
{
    FOR_PEERS (i, daemons)
        record->missed[i] = 0;
}

static status log_time(struct buffer *log, struct error *error)
{
    uint8_t now[8];
    store64(now, (uint64_t)time(NULL));
    return buffer_append(log, now, sizeof now, error);
}

status record_log_epoch(struct record *record, struct error *error)
{
    return log_time(&record->store.epoch_starts, error);
}

status record_log_rotation(struct record *record, struct error *error)
{
    return log_time(&record->store.rotation_starts, error);
}

status record_log_leaked_token(struct record *record, uint64_t epoch, struct error *error)
{
    uint8_t entry[8];
    store64(entry, epoch);
    return buffer_append(&record->store.leaked_tokens, entry, sizeof entry, error);
}

bool record_has_leaked_token(const struct record *record, uint64_t epoch)
{
    const struct buffer *log = &record->store.leaked_tokens;
    for (size_t at = 0; at < log->size; at += 8)
        if (load64(log->data + at) == epoch)
            return true;
    return false;
}

status record_reserve_servers(struct record *record, struct error *error)
{
    if (!record->servers)
        record->servers = calloc(MAX_SERVERS, sizeof *record->servers);
    return record->servers ? OK : FAIL_MEMORY(error);
}

status record_set_servers(struct record *record, const char *const *urls, struct error *error)
{
    if (!urls || !urls[0])
        return FAIL(error, ERR_INVALID, "no daemon is named; give --server URL once for each");
    TRY(record_reserve_servers(record, error));
    unsigned count = 0;
    for (; urls[count]; count++) {
        if (count == MAX_SERVERS)
            return FAIL(error, ERR_INVALID, "at most %d daemons can be used", MAX_SERVERS);
        struct url *url = &record->servers[count];
        TRY(url_parse(url, urls[count], error));
        if (url_find(record->servers, count, url->key) >= 0)
            return FAIL(error, ERR_INVALID,
                        "the daemon %s is listed twice, so it would see two shares of every "
                        "query; list each daemon once",
                        url->text);
    }
    record->server_count = count;
    record->least_quorum = 0;
    record_note_in_step(record, first_bits(MAX_SERVERS));
    return OK;
}

status record_check_quorum(const struct record *record, unsigned quorum, struct error *error)
{
    unsigned count = record->server_count;
    if (quorum > count)
        return FAIL(error, ERR_INVALID, "--quorum is %u, but '%s' has only %u daemon%s", quorum,
                    record->name, count, count == 1 ? "" : "s");
    return OK;
}

status record_choose_collude(const struct record *record, unsigned asked, unsigned *collude,
                             struct error *error)
{
    if (asked >= record->server_count)
        return FAIL(error, ERR_INVALID,
                    "privacy against %u colluding daemons needs at least %llu, and %u %s named; "
                    "add daemons or lower --collude",
                    asked, asked + 1ULL, record->server_count,
                    record->server_count == 1 ? "is" : "are");
    *collude = asked > 0 ? asked : record->server_count > 1;
    return OK;
}
