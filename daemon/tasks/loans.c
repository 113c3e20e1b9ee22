#include "daemon/tasks/loans.h"

#include <sodium.h>
#include <time.h>

#include "common/base/scope.h"
#include "common/net/message.h"
#include "daemon/encryption/converter.h"

struct loan {
    struct converter lent; /* what tasks use, in place of `real` */
    LIST_ENTRY(loan) link;
    struct loans *loans;
    uint64_t id;
    unsigned references;
    uint8_t key[KEY_BYTES], secret[crypto_box_SECRETKEYBYTES];
    size_t slot_bytes;

    pthread_rwlock_t use;   /* updates share it, and wiping takes it alone */
    struct converter *real; /* NULL until the token has come, and once it is wiped */
};

uint64_t lease_clock_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_BOOTTIME, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

/* After a freeze this may run before the loop has wiped the token, so it looks at the lease itself.
 */
static status update(struct converter *converter, uint8_t *updated, const uint8_t *slots,
                     uint64_t first, size_t count, uint64_t *failed, struct error *error)
{
    struct loan *loan = CONTAINER_OF(converter, struct loan, lent);
    pthread_rwlock_rdlock(&loan->use);
    status result =
        loan->real && lease_clock_ms() < loan->loans->lease_end_ms
            ? loan->real->update(loan->real, updated, slots, first, count, failed, error)
            : FAIL(error, ERR_UNAVAILABLE, "the loan of the token has ended");
    pthread_rwlock_unlock(&loan->use);
    return result;
}

static void drop(struct converter *converter)
{
    struct loan *loan = CONTAINER_OF(converter, struct loan, lent);
    if (--loan->references > 0)
        return;
    sodium_memzero(loan, sizeof *loan);
    free(loan);
}

status loans_add(struct loans *loans, uint64_t id, uint8_t key[KEY_BYTES], struct error *error)
{
    struct loan *loan = malloc(sizeof *loan);
    if (!loan)
        return FAIL_MEMORY(error);
    *loan = (struct loan){.lent = {.update = update, .free = drop},
                          .loans = loans,
                          .id = id,
                          .references = 1,
                          .use = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP};
    crypto_box_keypair(loan->key, loan->secret);
    memcpy(key, loan->key, KEY_BYTES);
    LIST_INSERT_HEAD(&loans->list, loan, link);
    return OK;
}

/* The key has then done its work, so a later theft of this memory cannot open a recorded box. */
static status take_token(struct loan *loan, ProtobufCBinaryData sealed, struct error *error)
{
    SCOPED(buffer_free) struct buffer plain = {0};
    SCOPED(message_release) Ismr__LentToken *lent = NULL;
    TRY(buffer_resize(&plain, sealed.len, error));
    if (sealed.len < crypto_box_SEALBYTES ||
        crypto_box_seal_open(plain.data, sealed.data, sealed.len, loan->key, loan->secret) != 0)
        return FAIL(error, ERR_INVALID, "the token was not sealed for this loan");
    TRY(message_unpack(&ismr__lent_token__descriptor, plain.data, sealed.len - crypto_box_SEALBYTES,
                       &lent, error));
    if (converter_of_lent(&loan->real, lent, error) != OK)
        return error->status = ERR_INVALID;
    sodium_memzero(loan->secret, sizeof loan->secret);
    loan->slot_bytes = lent->settings->slot_bytes;
    memcpy(loan->lent.checksum_key, loan->real->checksum_key, sizeof loan->lent.checksum_key);
    loan->loans->counters->tokens_held++;
    return OK;
}

status loans_use(struct loans *loans, uint64_t id, ProtobufCBinaryData sealed_token,
                 size_t slot_bytes, struct converter **converter, struct error *error)
{
    struct loan *loan;
    LIST_FOREACH (loan, &loans->list, link)
        if (loan->id == id)
            break;
    if (!loan)
        return FAIL(error, ERR_INVALID, "the task names no loan");
    if (!loan->real)
        TRY(take_token(loan, sealed_token, error));
    if (loan->slot_bytes != slot_bytes)
        return FAIL(error, ERR_INVALID, "the token is for slots of another size");
    loan->references++;
    *converter = &loan->lent;
    return OK;
}

static void wipe(struct loan *loan)
{
    pthread_rwlock_wrlock(&loan->use);
    if (loan->real) {
        loan->real->free(loan->real);
        loan->real = NULL;
        loan->loans->counters->tokens_held--;
    }
    pthread_rwlock_unlock(&loan->use);
    sodium_memzero(loan->secret, sizeof loan->secret);
    LIST_REMOVE(loan, link);
    drop(&loan->lent);
}

void loans_wipe(struct loans *loans, uint64_t id)
{
    for (struct loan *loan = LIST_FIRST(&loans->list), *next; loan; loan = next) {
        next = LIST_NEXT(loan, link);
        if (id == 0 || loan->id == id)
            wipe(loan);
    }
}
