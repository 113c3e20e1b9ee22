#include "client/lib/observer.h"

#include <stdarg.h>
#include <stdio.h>

status observer_progress(struct observer *observer, const char *task, uint64_t done, uint64_t total,
                         struct error *error)
{
    observer->latest = (ismr_progress){task, done, total};
    return observer_poll(observer, error);
}

status observer_poll(struct observer *observer, struct error *error)
{
    if (!observer->latest.task)
        observer->latest.task = "waiting";
    if (observer->on_progress &&
        observer->on_progress(observer->progress_context, &observer->latest) != 0) {
        observer->cancelled = true;
        return FAIL(error, ERR_UNAVAILABLE, "interrupted");
    }
    return OK;
}

void observer_notice(struct observer *observer, const char *format, ...)
{
    if (!observer->on_notice)
        return;
    char message[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    observer->on_notice(observer->notice_context, message);
}
