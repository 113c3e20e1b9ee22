#include "client/lib/table/publisher/upload.h"

#include "client/lib/table/format/bin_index.h"
#include "client/lib/table/format/rows.h"
#include "common/base/parallel.h"
#include "common/base/scope.h"

#define BATCH_BYTES (4 * MIB)

struct upload {
    struct spill *spill;
    const struct manifest *manifest;
    const struct signer *signer;
    slots_fn *write;
    void *context;

    struct packer packer;
    uint32_t row; /* the row in which the latest entry's bin starts */
    struct buffer batch;
    uint64_t sent; /* slots before `batch` */
    /* Under a scheme with a code, all rows wait here, as each codeword draws on the whole table. */
    struct scratch rows;
};

static void upload_end(struct upload *upload)
{
    packer_free(&upload->packer);
    buffer_free(&upload->batch);
    scratch_close(&upload->rows);
}

static void sign_one(void *context, unsigned worker, size_t i)
{
    (void)worker;
    const struct upload *upload = context;
    slot_sign(upload->manifest, upload->signer, upload->sent + i,
              upload->batch.data + i * upload->manifest->shape.row_bytes);
}

static status send_batch(struct upload *upload, struct error *error)
{
    size_t slot_bytes = upload->manifest->shape.row_bytes, count = upload->batch.size / slot_bytes;
    if (count == 0)
        return OK;
    parallel_for(parallel_workers(), count, sign_one, upload);
    TRY(upload->write(upload->context, upload->sent, upload->batch.data, count, error));
    upload->sent += count;
    upload->batch.size = 0;
    return observer_progress(upload->spill->observer, "publishing", upload->sent * slot_bytes,
                             upload->manifest->slots * slot_bytes, error);
}

static status take_row(void *context, const uint8_t *row, struct error *error)
{
    struct upload *upload = context;
    size_t row_bytes = upload->manifest->row_bytes;
    if (upload->manifest->scheme->code)
        return scratch_append(&upload->rows, upload->spill->path, row, row_bytes, error);
    TRY(buffer_append(&upload->batch, row, row_bytes, error));
    TRY(buffer_resize(&upload->batch, upload->batch.size + SIGNATURE_BYTES, error));
    return upload->batch.size >= BATCH_BYTES ? send_batch(upload, error) : OK;
}

static status take_entry(void *context, uint32_t hash, const uint8_t *body, size_t size,
                         struct error *error)
{
    struct upload *upload = context;
    const Ismr__Manifest *fields = upload->manifest->fields;
    while (upload->manifest->bin_ends[upload->row] <= bin_of(hash, fields->bin_bits))
        upload->row++;
    TRY(packer_pad(&upload->packer, upload->row, error));
    TRY(packer_add(&upload->packer, body, size, error));
    /* Readers would not find an entry outside its window, and would take the miss for authentic. */
    uint64_t end = upload->packer.rows + (upload->packer.row.size > 0);
    if (end > min64((uint64_t)upload->row + fields->window, fields->rows))
        return FAIL(error, ERR_UNAVAILABLE, "the table's temporary file changed while in use");
    return OK;
}

static status send_codewords(struct upload *upload, struct error *error)
{
    const struct manifest *manifest = upload->manifest;
    const struct pir_code *code = manifest->scheme->code;
    size_t symbols = manifest->shape.rows, points = code->codeword_rows(&manifest->shape);
    size_t row_bytes = manifest->row_bytes, slot_bytes = manifest->shape.row_bytes;
    SCOPED(buffer_free) struct buffer rows = {0}, inputs = {0}, outputs = {0};
    TRY(buffer_resize(&inputs, symbols * sizeof(uint8_t *), error));
    TRY(buffer_resize(&outputs, points * sizeof(uint8_t *), error));
    const uint8_t **message = (const uint8_t **)(void *)inputs.data;
    uint8_t **codeword = (uint8_t **)(void *)outputs.data;
    TRY(buffer_resize(&rows, symbols * row_bytes, error));
    for (uint64_t stripe = 0; stripe < manifest->stripes; stripe++) {
        for (size_t i = 0; i < symbols; i++) {
            message[i] = rows.data + i * row_bytes;
            TRY(scratch_read(&upload->rows, (i * manifest->stripes + stripe) * row_bytes,
                             rows.data + i * row_bytes, row_bytes, error));
        }
        size_t start = upload->batch.size;
        TRY(buffer_resize(&upload->batch, start + points * slot_bytes, error));
        for (size_t i = 0; i < points; i++)
            codeword[i] = upload->batch.data + start + i * slot_bytes;
        code->encode(&manifest->shape, message, codeword, row_bytes);
        if (upload->batch.size >= BATCH_BYTES)
            TRY(send_batch(upload, error));
    }
    return OK;
}

status table_upload(struct spill *spill, const struct manifest *manifest,
                    const struct signer *signer, slots_fn *write, void *context,
                    struct error *error)
{
    SCOPED(upload_end)
    struct upload upload = {
        .spill = spill, .manifest = manifest, .signer = signer, .write = write, .context = context};
    upload.packer =
        (struct packer){.row_bytes = manifest->row_bytes, .emit = take_row, .context = &upload};
    TRY(spill_drain(spill, manifest->fields->bin_bits, take_entry, &upload, error));
    TRY(packer_pad(&upload.packer, manifest->fields->rows, error));
    if (manifest->scheme->code)
        TRY(send_codewords(&upload, error));
    return send_batch(&upload, error);
}
