#include "daemon/storage/bucket/claim_record.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/base/bytes.h"
#include "common/base/scope.h"
#include "daemon/storage/files.h"

#define HEADING "ismrd claim "
#define FORMAT 2
#define TEXT_BYTES (64 * (MOST_RUNS_NOTED + 2))

/* Takes `before` and then a number off the front of `*text`. */
static bool take_field(const char **text, const char *before, int base, uint64_t *number)
{
    if (strncmp(*text, before, strlen(before)) != 0)
        return false;
    const char *digits = *text + strlen(before);
    char *end;
    *number = strtoull(digits, &end, base);
    *text = end;
    return end > digits && (base == 16 || *number < UINT64_MAX / 2);
}

static bool take_runs(const char *text, struct claim_record *record)
{
    if (!take_field(&text, "\nwon ", 10, &record->won))
        return false;
    for (; strcmp(text, "\n") != 0; record->count++) {
        struct noted_run *noted = &record->runs[record->count];
        if (record->count == MOST_RUNS_NOTED || !take_field(&text, "\nrun ", 16, &noted->run) ||
            !take_field(&text, " ", 10, &noted->last))
            return false;
    }
    return true;
}

status claim_record_load(struct claim_record *record, const char *directory, struct error *error)
{
    char path[PATH_MAX];
    SCOPED(buffer_free) struct buffer content = {0};
    *record = (struct claim_record){0};
    TRY(path_format(path, error, "%s/" CLAIM_FILE, directory));
    status result = files_check(path, error);
    if (result != OK)
        return result == ERR_NOT_FOUND ? OK : (error->status = ERR_UNAVAILABLE);
    TRY(file_read(path, TEXT_BYTES, &content, error));
    TRY(buffer_append(&content, "", 1, error));
    const char *text = (const char *)content.data;
    uint64_t format = 0;
    if (take_field(&text, HEADING, 10, &format) && format > FORMAT)
        return FAIL(error, ERR_INVALID, "%s is from a newer ismrd; upgrade this one", path);
    if (format == FORMAT && take_runs(text, record))
        return OK;
    return FAIL(error, ERR_UNAVAILABLE,
                "%s is damaged; make sure that no other daemon has this --storage, and remove both "
                "this file and the objects under claims/ there",
                path);
}

status claim_record_save(const struct claim_record *record, const char *directory,
                         struct reserve *reserve, struct error *error)
{
    char path[PATH_MAX], text[TEXT_BYTES];
    TRY(path_format(path, error, "%s/" CLAIM_FILE, directory));
    size_t size =
        (size_t)snprintf(text, sizeof text, HEADING "%d\nwon %" PRIu64 "\n", FORMAT, record->won);
    for (size_t i = 0; i < record->count; i++)
        size +=
            (size_t)snprintf(text + size, sizeof text - size, "run %016" PRIx64 " %" PRIu64 "\n",
                             record->runs[i].run, record->runs[i].last);
    status result;
    unsigned tries = 0;
    do
        result = file_write(path, text, size, 0, error);
    while (reserve_rescues(reserve, result, error, &tries));
    return result;
}

status claim_record_remove(const char *directory, struct error *error)
{
    char path[PATH_MAX];
    TRY(path_format(path, error, "%s/" CLAIM_FILE, directory));
    return file_erase(path, error);
}

uint64_t claim_record_advance(struct claim_record *record, uint64_t run)
{
    uint64_t last = record->won;
    size_t kept = 0;
    for (size_t i = 0; i < record->count; i++) {
        last = max64(last, record->runs[i].last);
        if (record->runs[i].run != run && record->runs[i].last >= record->won)
            record->runs[kept++] = record->runs[i];
    }
    /* The first run wrote the claim that was won. Each of the others failed to start. */
    if (kept == MOST_RUNS_NOTED)
        memmove(&record->runs[1], &record->runs[2], (--kept - 1) * sizeof *record->runs);
    record->runs[kept] = (struct noted_run){run, last + 1};
    record->count = kept + 1;
    return last + 1;
}

bool claim_record_owns(const struct claim_record *record, uint64_t run, uint64_t count)
{
    for (size_t i = 0; i < record->count; i++)
        if (record->runs[i].run == run && count <= record->runs[i].last)
            return true;
    return false;
}
