#include "daemon/workers/nats_library.h"

#include <string.h>

#include "common/base/thread.h"

struct nats_library nats;

static void *start(void *result)
{
    *(natsStatus *)result = nats.nats_Open(0); /* 0: its locks sleep, and do not spin first */
    return NULL;
}

status nats_library_load(struct error *error)
{
    static bool loaded;
    if (loaded)
        return OK;
    TRY(LATE_LOAD(&nats, NATS_FUNCTIONS, NATS_SONAME, "libnats", error));
    /* The library's threads inherit the signal mask of the thread that starts it. */
    natsStatus result = NATS_SYS_ERROR;
    pthread_t thread;
    if (thread_start(&thread, start, &result) == 0)
        pthread_join(thread, NULL);
    if (result != NATS_OK)
        return FAIL(error, ERR_UNAVAILABLE, "cannot start the NATS library: %s",
                    nats.natsStatus_GetText(result));
    loaded = true;
    return OK;
}

status nats_fail(natsStatus result, const char *text, struct error *error)
{
    error_set(error, ERR_UNAVAILABLE, 0, "%.255s", *text ? text : nats.natsStatus_GetText(result));
    error->detail = (int)result;
    for (char *letter = error->message; *letter; letter++)
        if (*letter < ' ' || *letter > '~')
            *letter = '?';
    return ERR_UNAVAILABLE;
}

status nats_check(natsStatus result, struct error *error)
{
    if (result == NATS_OK)
        return OK;
    natsStatus last = NATS_OK;
    const char *text = nats.nats_GetLastError(&last);
    if (!text || last != result)
        text = "";
    /* The library starts its messages with their place in its source, as "(conn.c:12): ". */
    const char *place_end = text[0] == '(' ? strstr(text, "): ") : NULL;
    return nats_fail(result, place_end ? place_end + strlen("): ") : text, error);
}
