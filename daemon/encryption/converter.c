#include "daemon/encryption/converter.h"

#include <sodium.h>

#include "common/base/parallel.h"
#include "common/base/scope.h"
#include "common/net/message.h"
#include "common/ue/ue.h"

struct token_holder {
    struct converter converter;
    const struct ue_scheme *scheme;
    size_t slot_bytes, plain_bytes;
    uint64_t filled_slots; /* none of the slots before this should be zeros */
    /* The token made ready for use, for the threads that come next. */
    pthread_mutex_t lock;
    struct ue_state *spare[MAX_WORKERS];
    size_t spares;
    uint8_t token[];
};

static struct token_holder *holder_of(struct converter *converter)
{
    return CONTAINER_OF(converter, struct token_holder, converter);
}

static status take_state(struct token_holder *holder, struct ue_state **state, struct error *error)
{
    pthread_mutex_lock(&holder->lock);
    *state = holder->spares > 0 ? holder->spare[--holder->spares] : NULL;
    pthread_mutex_unlock(&holder->lock);
    return *state ? OK : holder->scheme->open_token(state, holder->token, error);
}

static void give_back(struct token_holder *holder, struct ue_state *state)
{
    pthread_mutex_lock(&holder->lock);
    bool kept = holder->spares < COUNT_OF(holder->spare);
    if (kept)
        holder->spare[holder->spares++] = state;
    pthread_mutex_unlock(&holder->lock);
    if (!kept)
        holder->scheme->close(state);
}

static status update(struct converter *converter, uint8_t *updated, const uint8_t *slots,
                     uint64_t first, size_t count, uint64_t *failed, struct error *error)
{
    struct token_holder *holder = holder_of(converter);
    size_t size = holder->slot_bytes;
    struct ue_state *state;
    TRY(take_state(holder, &state, error));
    for (size_t i = 0; i < count; i++, slots += size, updated += size) {
        bool vacant = is_filled(slots, size, 0);
        if (!vacant && !is_filled(slots, size, SPOILT_BYTE) &&
            holder->scheme->update(state, updated, slots, holder->plain_bytes, first + i))
            continue;
        memcpy(updated, slots, size);
        *failed += !vacant || first + i < holder->filled_slots;
    }
    give_back(holder, state);
    return OK;
}

static void wipe_and_free(struct converter *converter)
{
    struct token_holder *holder = holder_of(converter);
    while (holder->spares > 0)
        holder->scheme->close(holder->spare[--holder->spares]);
    sodium_memzero(holder, sizeof *holder + holder->scheme->token_bytes);
    free(holder);
}

static status seal(struct converter *converter, const uint8_t key[KEY_BYTES], struct buffer *sealed,
                   struct error *error)
{
    const struct token_holder *holder = holder_of(converter);
    SCOPED(buffer_free) struct buffer plain = {0};
    Ismr__Settings settings = ISMR__SETTINGS__INIT;
    Ismr__LentToken lent = ISMR__LENT_TOKEN__INIT;
    settings.kind = ISMR__KIND__KIND_STORE;
    settings.ue_scheme = holder->scheme->id;
    settings.slot_bytes = (uint32_t)holder->slot_bytes;
    settings.plain_bytes = (uint32_t)holder->plain_bytes;
    lent.settings = &settings;
    lent.filled_slots = holder->filled_slots;
    lent.token = message_bytes(holder->token, holder->scheme->token_bytes);
    TRY(message_pack(&lent.base, &plain, error));
    TRY(buffer_reserve(sealed, plain.size + crypto_box_SEALBYTES, error));
    if (crypto_box_seal(sealed->data + sealed->size, plain.data, plain.size, key) != 0)
        return FAIL(error, ERR_UNAVAILABLE, "a worker gave an unusable key for the token");
    sealed->size += plain.size + crypto_box_SEALBYTES;
    return OK;
}

static status make(struct converter **converter, const Ismr__Settings *settings,
                   uint64_t filled_slots, ProtobufCBinaryData token, struct error *error)
{
    static const uint8_t purpose[] = "ismr rotation digest";
    const struct ue_scheme *scheme = ue_scheme_by_id(settings->ue_scheme);
    size_t plain = settings->plain_bytes;
    if (settings->kind != ISMR__KIND__KIND_STORE || !scheme)
        return FAIL(error, ERR_INVALID, "only a store has a key to rotate");
    if (plain == 0 || plain > MAX_SLOT_BYTES || scheme->fit(plain) != plain ||
        scheme->cipher_bytes(plain) != settings->slot_bytes)
        return FAIL(error, ERR_CORRUPT, "the store's settings are damaged; repair it");
    if (token.len != scheme->token_bytes)
        return FAIL(error, ERR_INVALID, "a token of %s has %zu bytes", scheme->name,
                    scheme->token_bytes);

    struct token_holder *holder = malloc(sizeof *holder + token.len);
    if (!holder)
        return FAIL_MEMORY(error);
    *holder =
        (struct token_holder){.converter = {.update = update, .seal = seal, .free = wipe_and_free},
                              .scheme = scheme,
                              .slot_bytes = settings->slot_bytes,
                              .plain_bytes = plain,
                              .filled_slots = filled_slots,
                              .lock = PTHREAD_MUTEX_INITIALIZER};
    memcpy(holder->token, token.data, token.len);
    struct converter *made = &holder->converter;
    crypto_generichash(made->token_hash, sizeof made->token_hash, token.data, token.len, NULL, 0);
    crypto_generichash(made->checksum_key, sizeof made->checksum_key, token.data, token.len,
                       purpose, sizeof purpose - 1);
    /* Updating no slots shows whether the scheme takes the token. */
    status result = update(made, NULL, NULL, 0, 0, NULL, error);
    if (result == OK)
        *converter = made;
    else
        wipe_and_free(made);
    return result;
}

status converter_make(struct converter **converter, const Ismr__Meta *meta,
                      const Ismr__TokenRecord *record, struct error *error)
{
    return make(converter, meta->settings, record->discards ? 0 : meta->state->slots, record->token,
                error);
}

status converter_of_lent(struct converter **converter, const Ismr__LentToken *lent,
                         struct error *error)
{
    return lent->settings ? make(converter, lent->settings, lent->filled_slots, lent->token, error)
                          : FAIL(error, ERR_INVALID, "the token came without its store's settings");
}
