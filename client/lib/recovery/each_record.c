#include "client/lib/recovery/each_record.h"

#include "client/lib/home/keyring.h"
#include "common/base/scope.h"

void outcome_add(struct outcome *outcome, const char *name, const struct error *failure)
{
    if (outcome->failures++ == 0)
        error_set(&outcome->first, failure->status, 0, "%s: %s", name, failure->message);
    else
        observer_notice(outcome->observer, "%s: %s", name, failure->message);
}

status outcome_result(const struct outcome *outcome, const char *advice, struct error *error)
{
    if (outcome->failures == 0)
        return OK;
    return FAIL(error, outcome->first.status, "%s%s%s", outcome->first.message, advice ? ". " : "",
                advice ? advice : "");
}

status each_record(struct home *home, record_job *job, void *context, const char *advice,
                   struct error *error)
{
    SCOPED(buffer_free) struct buffer names = {0};
    struct outcome outcome = {.observer = home->observer};
    TRY(keyring_names(home, &names, error));
    for (size_t at = 0; at < names.size; at += strlen((char *)names.data + at) + 1) {
        const char *name = (char *)names.data + at;
        TRY(observer_poll(home->observer, error));
        status result = job(context, name, error);
        if (result != OK && result != ERR_NOT_FOUND)
            outcome_add(&outcome, name, error);
    }
    return outcome_result(&outcome, advice, error);
}
