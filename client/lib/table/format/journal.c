#include "client/lib/table/format/journal.h"

#include <sodium.h>

bool journal_is_whole(const Ismr__Journal *journal, bool symmetric)
{
    struct reader entries = journal_entries(journal);
    for (size_t size; sized_next(&entries, &size);)
        continue;
    return !journal ||
           (!entries.failed && journal->tags.len % TAG_BYTES == 0 &&
            journal->notes.len == journal_keys(journal) * journal_note_bytes(symmetric));
}

size_t journal_keys(const Ismr__Journal *journal)
{
    return journal ? journal->tags.len / TAG_BYTES : 0;
}

bool journal_has(const Ismr__Journal *journal, const uint8_t tag[TAG_BYTES])
{
    int found = 0;
    for (size_t i = 0; i < journal_keys(journal); i++)
        found |= crypto_verify_16(journal->tags.data + i * TAG_BYTES, tag) + 1;
    return found;
}

struct reader journal_entries(const Ismr__Journal *journal)
{
    return journal ? (struct reader){journal->entries.data, journal->entries.len, false}
                   : (struct reader){0};
}

status sized_append(struct buffer *list, const uint8_t *body, size_t size, struct error *error)
{
    TRY(buffer_append_varint(list, size, error));
    return buffer_append(list, body, size, error);
}

const uint8_t *sized_next(struct reader *list, size_t *size)
{
    if (list->size == 0)
        return NULL;
    *size = reader_varint(list);
    const uint8_t *body = reader_take(list, *size);
    return list->failed ? NULL : body;
}
