#include "client/lib/store/writer.h"

status writer_begin(struct writer *writer, struct store *store, uint64_t slots,
                    struct purpose purpose, struct error *error)
{
    const struct record *record = &store->memory->record;
    size_t slot_bytes = record->store.scheme->cipher_bytes(record->store.plain_bytes);
    writer->store = store;
    TRY(batch_make(&writer->filling.batch, record, slots, error));
    TRY(ue_client_open(&writer->cipher, record, true, error));
    if (purpose.afresh)
        return change_begin_afresh(&writer->change, store->memory, purpose.afresh, error);
    return change_begin(&writer->change, store->memory,
                        record->now.version == 0 ? (uint32_t)slot_bytes : 0, purpose.removes,
                        error);
}

uint8_t *writer_data(struct writer *writer)
{
    return writer->filling.batch.slots[writer->filling.filled].plain + SEAL_HEADER_BYTES;
}

static bool can_join(const struct extent *last, const struct extent *part, size_t capacity)
{
    return part->length == capacity && last->length % capacity == 0 &&
           last->position + last->length == part->position &&
           extent_first_slot(part, capacity) % group_slots(capacity) != 0;
}

status writer_claim(struct writer *writer, const struct extent *part, bool continues,
                    struct error *error)
{
    struct load *load = &writer->filling;
    size_t capacity = store_capacity(writer->store), count = writer_extent_count(writer);
    if (continues && count > 0 && can_join(&writer_extents(writer)[count - 1], part, capacity))
        writer_extents(writer)[count - 1].length += part->length;
    else
        TRY(buffer_append(&writer->extents, part, sizeof *part, error));

    size_t owner = writer_extent_count(writer) - 1;
    struct part hashed = {.offset = part->position % capacity, .length = part->length};
    TRY(buffer_append(&load->parts, &hashed, sizeof hashed, error));
    TRY(buffer_append(&load->owners, &owner, sizeof owner, error));
    load->batch.slots[load->filled].part_count++;
    return OK;
}

/* An extent that goes on in the next batch is pinned again then. */
static void pin_extents(struct writer *writer, struct load *load)
{
    const size_t *owners = (size_t *)load->owners.data;
    size_t count = load->owners.size / sizeof *owners;
    for (size_t i = 0; i < count; i++) {
        struct extent *extent = &writer_extents(writer)[owners[i]];
        if (owners[i] != writer->pinning)
            writer->hashes.count = 0;
        writer->pinning = owners[i];
        part_hashes_add(&writer->hashes, ((struct part *)load->parts.data)[i].hash);
        if (i + 1 < count && owners[i + 1] == owners[i])
            continue;
        part_hashes_join(&writer->hashes, extent->hash);
        extent->pin = PIN_SET;
    }
    load->parts.size = load->owners.size = 0;
}

/* Empties a load that has been encrypted. */
static status send_load(struct writer *writer, struct load *load, struct error *error)
{
    struct slot *slots = load->batch.slots;
    size_t count = load->filled;
    load->filled = 0;
    pin_extents(writer, load);
    for (size_t i = 0; i < count; i++)
        slots[i].part_count = 0;

    for (size_t first = 0, end = 1; first < count; first = end++) {
        while (end < count && slots[end].index == slots[end - 1].index + 1)
            end++;
        TRY(change_write(writer->change, slots[first].index, slots[first].cipher, end - first,
                         error));
    }
    return OK;
}

/* Starts to encrypt the load that was being filled, and meanwhile sends the other. */
static status start_load(struct writer *writer, struct error *error)
{
    struct load *load = &writer->filling;
    struct slot *slots = load->batch.slots;
    TRY(buffer_reserve(&load->parts, 0, error));
    for (size_t i = 0, part = 0; i < load->filled; part += slots[i++].part_count)
        slots[i].parts = (struct part *)load->parts.data + part;
    TRY(ue_client_await(writer->cipher, error));
    TRY(ue_client_encrypt(writer->cipher, slots, load->filled, error));
    return send_load(writer, &writer->encrypting, error);
}

status writer_flush(struct writer *writer, struct error *error)
{
    TRY(start_load(writer, error));
    TRY(ue_client_await(writer->cipher, error));
    return send_load(writer, &writer->filling, error);
}

static status swap_loads(struct writer *writer, struct error *error)
{
    TRY(start_load(writer, error));
    struct load sent = writer->encrypting;
    writer->encrypting = writer->filling;
    writer->filling = sent;
    return sent.batch.slots ? OK
                            : batch_make(&writer->filling.batch, &writer->store->memory->record,
                                         writer->encrypting.batch.capacity, error);
}

status writer_push(struct writer *writer, uint64_t slot, uint64_t stamp, size_t length,
                   struct error *error)
{
    struct load *load = &writer->filling;
    struct slot *pushed = &load->batch.slots[load->filled++];
    writer->pushed++;
    pushed->index = slot;
    pushed->stamp = stamp;
    pushed->length = length;
    /* A batch ends at a multiple of its size, so that it covers whole runs on the daemons, and they
     * need not patch parts of one. */
    bool aligned = (slot + 1) % load->batch.capacity == 0;
    return aligned || load->filled == load->batch.capacity ? swap_loads(writer, error) : OK;
}

status writer_commit(struct writer *writer, const struct snapshot *next, struct error *error)
{
    TRY(writer_flush(writer, error));
    return change_commit(writer->change, next, error);
}

static void load_free(struct load *load)
{
    batch_free(&load->batch);
    buffer_free(&load->parts);
    buffer_free(&load->owners);
}

void writer_end(struct writer *writer)
{
    change_end(&writer->change);
    ue_client_close(&writer->cipher);
    load_free(&writer->filling);
    load_free(&writer->encrypting);
    buffer_free(&writer->extents);
}
