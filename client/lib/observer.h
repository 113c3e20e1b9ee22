/* How the lower layers reach the caller: progress, notices, cancellation and counts of traffic. */
#pragma once

#include <stdbool.h>

#include "client/lib/ismr.h"
#include "common/base/error.h"

struct observer {
    uint64_t timeout_ms;
    uint64_t sent, received;
    ismr_progress_fn *on_progress;
    void *progress_context;
    ismr_notice_fn *on_notice;
    void *notice_context;
    ismr_progress latest;
    bool cancelled; /* the caller has cancelled the present call */
};

/* Reports progress in bytes; `task` must be a literal. Fails if the caller cancels. */
MUST_USE status observer_progress(struct observer *observer, const char *task, uint64_t done,
                                  uint64_t total, struct error *error);
/* Repeats the latest report, so that the caller can cancel a wait. */
MUST_USE status observer_poll(struct observer *observer, struct error *error);
void observer_notice(struct observer *observer, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
