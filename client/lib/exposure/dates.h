/* Dates that stand in for a store's epochs. */
#pragma once

#include "client/lib/home/record.h"
#include "client/lib/ismr.h"

/* Seconds since 1970, both ends included. */
struct period {
    int64_t from, to;
};

/* Takes YYYY-MM-DD, then perhaps THH:MM and :SS, then perhaps Z or an offset such as +01:00. With
 * neither, the time is local. The period is the whole day, minute or second. */
bool period_parse(struct period *period, const char *text);

/* The store's latest epoch, which may be one that an unfinished rotation leads to. */
static inline uint64_t latest_epoch(const struct record *record)
{
    return record->epoch + record_is_rotating(record);
}

/* The epochs whose keys may have existed in the period: a key is drawn when its rotation starts,
 * and erased when the next is confirmed. Where the log is silent, the range errs on the wide side.
 * False if the store did not exist yet. */
bool period_epochs(struct period period, const struct record *record, ismr_range *epochs);
