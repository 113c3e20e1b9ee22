#include "client/lib/store/store_scan.h"

#include "common/base/scope.h"

void store_scan_free(struct store_scan *scan)
{
    inspection_close(&scan->inspection);
    expectation_free(&scan->expectation);
    spans_free(&scan->lost);
}

static status inspect(void *context, const struct stretch *stretch, struct error *error)
{
    struct store_scan *scan = context;
    struct store *store = scan->store;
    TRY(inspection_begin(scan->inspection, stretch->first, stretch->count, error));
    FOR_PEERS (daemon, scan->daemons)
        TRY(inspection_add(scan->inspection,
                           served_by(&store->memory->survey, daemon, stretch->slots[daemon],
                                     stretch->counts[daemon]),
                           error));
    inspection_judge(scan->inspection);
    inspection_pin(scan->inspection);
    for (size_t i = 0; i < stretch->count; i++)
        if (!inspection_best(scan->inspection, i) &&
            expectation_has_data(&scan->expectation, stretch->first + i))
            TRY(spans_add(&scan->lost, (struct span){stretch->first + i, 1, 1}, error));
    return scan->take ? scan->take(scan->context, stretch, error) : OK;
}

status store_scan_run(struct store_scan *scan, struct store *store, uint32_t daemons,
                      const char *task, struct error *error)
{
    const struct record *record = &store->memory->record;
    SCOPED(spans_free) struct spans occupied = {0};
    TRY(store_list_occupied(store, &occupied, error));
    struct scan reads = {.memory = store->memory,
                         .only = scan->just         ? scan->just
                                 : scan->with_zeros ? NULL
                                                    : &occupied,
                         .exact = scan->just != NULL,
                         .daemons = daemons,
                         .capacity = inspection_capacity(record, record->now.slots),
                         .task = task,
                         .take = inspect,
                         .context = scan};
    scan->store = store;
    scan->daemons = daemons;
    if (!scan->just)
        TRY(store_expect_all(store, &scan->expectation, error));
    TRY(inspection_open(&scan->inspection, store->memory, &store->trust, &scan->expectation,
                        reads.capacity, error));
    return scan_run(&reads, error);
}
