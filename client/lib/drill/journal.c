#include "client/lib/drill/journal.h"

#include "client/lib/home/container.h"
#include "common/base/scope.h"
#include "common/net/message.h"

#define MAGIC "ismr.dri"
#define FORMAT 1
#define MAX_JOURNAL_BYTES (64 * MIB)

static bool is_sound(const Ismr__DrillJournal *journal)
{
    for (size_t i = 0; i < journal->n_events; i++) {
        const Ismr__DrillEvent *event = journal->events[i];
        uint64_t earliest = event->leaked == ISMR__DRILL_EVENT__LEAKED__TOKEN ? 2 : 1;
        if (event->leaked < ISMR__DRILL_EVENT__LEAKED__KEY ||
            event->leaked > ISMR__DRILL_EVENT__LEAKED__DATA || event->epoch < earliest ||
            event->first > UINT64_MAX - event->count)
            return false;
    }
    return journal->excused.len % KEY_BYTES == 0;
}

status journal_load(Ismr__DrillJournal **journal, struct home *home, const struct record *record,
                    struct error *error)
{
    char path[PATH_MAX];
    SCOPED(buffer_free) struct buffer file = {0};
    struct reader payload = {.data = (const uint8_t *)""};
    TRY(keyring_drills_path(home, record, path, error));
    status result = file_read(path, MAX_JOURNAL_BYTES, &file, error);
    if (result != ERR_NOT_FOUND) {
        TRY(result);
        TRY(container_unwrap(&payload, MAGIC, file.data, file.size, path, error));
    }
    TRY(message_unpack(&ismr__drill_journal__descriptor, payload.data, payload.size, journal,
                       error));
    if ((*journal)->format > FORMAT)
        return FAIL(error, ERR_INVALID, "%s has format %u, from a newer ismr; upgrade", path,
                    (*journal)->format);
    if (!is_sound(*journal))
        return FAIL(error, ERR_INVALID, "%s is malformed; delete it to forget the drills", path);
    return OK;
}

status journal_save(const Ismr__DrillJournal *journal, Ismr__DrillEvent *event, struct home *home,
                    const struct record *record, struct error *error)
{
    /* Messages that are packed end to end read as one, with their lists joined. */
    Ismr__DrillJournal addition = ISMR__DRILL_JOURNAL__INIT;
    addition.format = FORMAT;
    addition.events = &event;
    addition.n_events = event != NULL;
    SCOPED(buffer_free) struct buffer payload = {0};
    SCOPED(buffer_free) struct buffer file = {0};
    TRY(message_pack(&journal->base, &payload, error));
    TRY(message_pack(&addition.base, &payload, error));
    TRY(container_wrap(&file, MAGIC, payload.data, payload.size, error));
    if (file.size > MAX_JOURNAL_BYTES)
        return FAIL(error, ERR_INVALID,
                    "the record of leaks is full; `ismr drill reset %s --forget` empties it",
                    record->name);

    char path[PATH_MAX];
    TRY(keyring_drills_path(home, record, path, error));
    return file_write(path, file.data, file.size, FILE_SECRET, error);
}
