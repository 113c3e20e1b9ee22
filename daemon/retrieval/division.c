/* The work is a list of *items*: a scan has one for each of the view's portions, and a packing one
 * for each part. The items that go to one worker at one time are a *lot*. */
#include "daemon/retrieval/division.h"

#include "common/base/clock.h"
#include "common/base/scope.h"
#include "daemon/memory/registry.h"
#include "daemon/retrieval/part_maker.h"
#include "daemon/retrieval/performer.h"
#include "daemon/workers/assignment.h"
#include "daemon/workers/errand.h"

#define WAIT_MS 50
/* An item that has been in this many lots that failed is left to the daemon. */
#define MOST_TRIES 3
/* A larger result comes through the bucket, as those of hints and packings always do. */
#define MOST_RESULT_BYTES (16 * MIB)
/* What the daemon scans at a time for a hint, on each thread. */
#define HINT_PIECE_BYTES (32 * MIB)

struct lot {
    LIST_ENTRY(lot) link;
    uint64_t member;
    bool whole_share;
    struct errand *errand; /* NULL until its task is sent */
    uint64_t parcel;       /* 0 unless its result comes through the bucket */
    size_t count;
    size_t items[];
};

struct division {
    struct division_order order;
    const Ismr__Portions *portions;
    struct task_matrix matrix;
    ProtobufCBinaryData queries[MAX_SCAN_QUERIES];
    uint8_t *sums[MAX_SCAN_QUERIES];
    size_t record_bytes;

    size_t count, left; /* items; those that are not done */
    struct progress {
        uint64_t part; /* of a packing */
        uint8_t tries;
        bool taken; /* it is done, or in a lot */
    } * items;
    LIST_HEAD(, lot) lots;
    uint64_t events;
};

/* A lot's task, with all that its message points to. */
struct draft {
    Ismr__Task task;
    Ismr__Portions portions;
    Ismr__Matrix matrix;
    Ismr__Scan scan;
    Ismr__PackParts pack;
    void *list; /* of its portions, or its parts */
};

static void draft_free(struct draft *draft)
{
    free(draft->list);
}

static status draft_task(struct draft *draft, struct division *division, const struct lot *lot,
                         struct error *error)
{
    const struct pir_shape *shape = &division->matrix.shape;
    *draft = (struct draft){ISMR__TASK__INIT,       *division->portions,
                            ISMR__MATRIX__INIT,     ISMR__SCAN__INIT,
                            ISMR__PACK_PARTS__INIT, scoped_calloc(lot->count, sizeof(uint64_t))};
    if (!draft->list)
        return FAIL_MEMORY(error);
    draft->task.portions = &draft->portions;
    draft->task.output = lot->parcel;
    draft->matrix.pir_scheme = division->matrix.scheme->id;
    draft->matrix.rows = shape->rows;
    draft->matrix.row_bytes = (uint32_t)shape->row_bytes;
    draft->matrix.batch = shape->batch;
    draft->matrix.live_runs = division->matrix.live;
    if (division->order.packing) {
        draft->task.body_case = ISMR__TASK__BODY_PACK;
        draft->task.pack = &draft->pack;
        draft->pack.matrix = &draft->matrix;
        draft->pack.parts = draft->list;
        for (; draft->pack.n_parts < lot->count; draft->pack.n_parts++)
            draft->pack.parts[draft->pack.n_parts] =
                division->items[lot->items[draft->pack.n_parts]].part;
        return OK;
    }
    draft->task.body_case = ISMR__TASK__BODY_SCAN;
    draft->task.scan = &draft->scan;
    draft->scan.matrix = &draft->matrix;
    draft->scan.queries = division->queries;
    draft->scan.n_queries = division->order.queries ? division->order.count : 0;
    draft->scan.whole_share = lot->whole_share;
    draft->portions.portions = draft->list;
    draft->portions.n_portions = lot->count;
    for (size_t i = 0; i < lot->count; i++)
        draft->portions.portions[i] = division->portions->portions[lot->items[i]];
    return OK;
}

static size_t records_of(const struct division *division, const struct lot *lot)
{
    return division->order.packing ? lot->count : division->order.count;
}

/* Takes in a lot's result, one record after another. */
struct intake {
    struct division *division;
    const struct lot *lot;
    size_t records; /* so far */
    const uint8_t *record;
    struct error *error;
};

static status place_part(void *context, struct error *error)
{
    (void)error;
    const struct intake *intake = context;
    const struct division *division = intake->division;
    part_place(division->matrix.scheme, &division->matrix.shape,
               division->items[intake->lot->items[intake->records]].part, intake->record,
               division->order.packing);
    return OK;
}

static status take_record(void *context, const uint8_t *record, struct error *error)
{
    struct intake *intake = context;
    const struct division *division = intake->division;
    const struct pir_scheme *scheme = division->matrix.scheme;
    intake->record = record;
    if (!division->order.packing) {
        scheme->merge(division->sums[intake->records], record, division->record_bytes);
    } else if (packing_visit(place_part, intake, error) == OK) {
        *division->order.packed +=
            scheme->packing->bytes(&division->matrix.shape) / division->count;
    } else {
        return error->status = ERR_UNAVAILABLE;
    }
    intake->records++;
    return OK;
}

static status take_records(void *context, const uint8_t *data)
{
    struct intake *intake = context;
    while (intake->records < records_of(intake->division, intake->lot))
        TRY(take_record(intake, data + intake->records * intake->division->record_bytes,
                        intake->error));
    return OK;
}

static struct lot *lot_new(size_t most)
{
    return scoped_calloc(1, sizeof(struct lot) + most * sizeof(size_t));
}

static void lot_free(struct division *division, struct lot *lot)
{
    LIST_REMOVE(lot, link);
    errand_end(&lot->errand);
    if (lot->parcel)
        parcel_remove(division->order.registry->disk, division->portions, lot->parcel);
    free(lot);
}

static void hand_back(struct division *division, struct lot *lot, bool for_good)
{
    for (size_t i = 0; i < lot->count; i++) {
        struct progress *item = &division->items[lot->items[i]];
        item->taken = false;
        item->tries = for_good ? MOST_TRIES : item->tries + 1;
    }
    lot_free(division, lot);
}

/* ERR_CORRUPT, with nothing taken in, if the report is of no use. */
static status take_report(struct division *division, const struct lot *lot,
                          const Ismr__Report *report, struct error *error)
{
    const struct registry *registry = division->order.registry;
    struct intake intake = {.division = division, .lot = lot, .error = error};
    size_t size = records_of(division, lot) * division->record_bytes;
    if (report->result.len != (lot->parcel ? PARCEL_HASH_BYTES : size))
        return FAIL(error, ERR_CORRUPT, "its report has the wrong size");
    TRY(lot->parcel ? parcel_read(registry->disk, division->portions, lot->parcel, size,
                                  report->result.data, take_records, &intake, error)
                    : take_records(&intake, report->result.data));
    for (size_t i = 0; !division->order.packing && i < lot->count; i++)
        registry->counters->delegated_bytes +=
            portion_runs(division->portions->portions[lot->items[i]]) *
            portions_run_bytes(division->portions);
    division->left -= lot->count;
    return OK;
}

/* Only the daemon's own reading counts as finding damage, so it takes over where a worker finds
 * any.
 */
static status look_after(struct division *division, struct lot *lot, struct error *error)
{
    struct errand_state errand = errand_look(lot->errand);
    if (!errand.over)
        return OK;
    if (!errand.report || errand.report->status != OK) {
        hand_back(division, lot, errand.report && errand.report->status == ERR_CORRUPT);
        return OK;
    }
    status result = take_report(division, lot, errand.report, error);
    if (result != ERR_CORRUPT) {
        lot_free(division, lot);
        return result;
    }
    errand_blame(lot->errand, error->message);
    hand_back(division, lot, false);
    return OK;
}

static status send_lot(struct division *division, struct lot *lot, struct error *error)
{
    struct crew *crew = division->order.registry->crew;
    if (crew_is_congested(crew))
        return OK;
    if (!division->order.queries ||
        division->order.count * division->record_bytes > MOST_RESULT_BYTES)
        lot->parcel = parcel_number(division->order.view);
    SCOPED(draft_free) struct draft draft = {0};
    TRY(draft_task(&draft, division, lot, error));
    status result = errand_start(&lot->errand, crew, lot->member, &draft.task, error);
    if (result != OK)
        hand_back(division, lot, result == ERR_INVALID);
    return OK;
}

static bool is_for_workers(const struct progress *item)
{
    return !item->taken && item->tries < MOST_TRIES;
}

static struct item weigh(const struct division *division, size_t index)
{
    if (division->order.packing)
        return (struct item){.key = index, .weight = 1};
    const Ismr__Portion *portion = division->portions->portions[index];
    return (struct item){.key = portion->segment ^ load64(division->matrix.shape.id),
                         .weight = portion_runs(portion)};
}

/* Deals the items that wait into one lot for each member. */
static status deal(struct division *division, const struct member *members, size_t member_count,
                   struct error *error)
{
    size_t count = 0, sizes[MAX_MEMBERS] = {0};
    for (size_t i = 0; i < division->count; i++)
        count += is_for_workers(&division->items[i]);
    if (count == 0)
        return OK;
    SCOPED(free_pointer) struct item *items = scoped_calloc(count, sizeof *items);
    if (!items)
        return FAIL_MEMORY(error);
    for (size_t i = 0, n = 0; i < division->count; i++)
        if (is_for_workers(&division->items[i]))
            items[n++] = weigh(division, i);
    assign_items(items, count, members, member_count);

    struct lot *lots[MAX_MEMBERS] = {0};
    for (size_t n = 0; n < count; n++)
        sizes[items[n].member]++;
    for (size_t i = 0, n = 0; i < division->count; i++) {
        if (!is_for_workers(&division->items[i]))
            continue;
        size_t member = items[n++].member;
        if (!lots[member]) {
            if (!(lots[member] = lot_new(sizes[member])))
                return FAIL_MEMORY(error);
            lots[member]->member = members[member].id;
            lots[member]->whole_share = count == division->count;
            LIST_INSERT_HEAD(&division->lots, lots[member], link);
        }
        lots[member]->items[lots[member]->count++] = i;
        division->items[i].taken = true;
    }
    return OK;
}

/* Cuts the daemon's own lot down to a piece, after which workers that have come get their turn. */
static size_t piece_of(const struct division *division, const struct draft *draft)
{
    const struct options *options = division->order.registry->options;
    if (division->order.packing)
        return parts_in_one_pass(options, &division->matrix, draft->pack.parts,
                                 draft->pack.n_parts);
    size_t run_bytes = portions_run_bytes(division->portions), count = 0;
    uint64_t most = options->threads * (division->order.queries ? 256 * MIB : HINT_PIECE_BYTES);
    for (uint64_t bytes = 0; count < draft->portions.n_portions && bytes < most; count++)
        bytes += portion_runs(draft->portions.portions[count]) * run_bytes;
    return count;
}

static status work_alone(struct division *division, struct activity *activity, struct error *error)
{
    const struct registry *registry = division->order.registry;
    SCOPED(free_pointer) struct lot *lot = lot_new(division->left);
    SCOPED(draft_free) struct draft draft = {0};
    if (!lot)
        return FAIL_MEMORY(error);
    for (size_t i = 0; i < division->count; i++)
        if (!division->items[i].taken)
            lot->items[lot->count++] = i;
    TRY(draft_task(&draft, division, lot, error));
    lot->count = piece_of(division, &draft);
    *(division->order.packing ? &draft.pack.n_parts : &draft.portions.n_portions) = lot->count;

    struct intake intake = {.division = division, .lot = lot};
    struct performer performer = {registry->disk, registry->options,         registry->counters,
                                  activity,       &registry->work->stopping, take_record,
                                  &intake};
    TRY(view_explain(division->order.view, &draft.portions,
                     task_perform(&performer, &draft.task, error), error));
    for (size_t i = 0; i < lot->count; i++)
        division->items[lot->items[i]].taken = true;
    division->left -= lot->count;
    return OK;
}

static status look_after_all(struct division *division, struct error *error)
{
    size_t before = division->left;
    for (struct lot *lot = LIST_FIRST(&division->lots), *next; lot; lot = next) {
        next = LIST_NEXT(lot, link);
        if (lot->errand)
            TRY(look_after(division, lot, error));
    }
    /* Workers have done the last of it, so the daemon has no more use for its own copies. */
    if (division->left == 0 && before > 0)
        copies_forget(division->order.registry->disk, division->portions);
    return OK;
}

status division_advance(struct division *division, struct activity *activity, bool *done,
                        struct error *error)
{
    struct crew *crew = division->order.registry->crew;
    struct member members[MAX_MEMBERS];
    size_t member_count = crew_members(crew, members);
    if (member_count > 0)
        TRY(deal(division, members, member_count, error));
    size_t in_lots = 0;
    bool for_daemon = member_count == 0;
    for (struct lot *lot = LIST_FIRST(&division->lots), *next; lot; lot = next) {
        next = LIST_NEXT(lot, link);
        in_lots += lot->count;
        if (!lot->errand)
            TRY(send_lot(division, lot, error));
    }
    for (size_t i = 0; i < division->count; i++)
        for_daemon |= !division->items[i].taken && !is_for_workers(&division->items[i]);
    if (for_daemon && in_lots < division->left)
        TRY(work_alone(division, activity, error));
    else if (!LIST_EMPTY(&division->lots))
        crew_wait(crew, &division->events, clock_ms() + WAIT_MS);
    TRY(look_after_all(division, error));
    *done = division->left == 0;
    return OK;
}

static int by_columns(const void *a, const void *b, void *context)
{
    const struct task_matrix *matrix = context;
    uint64_t parts[] = {((const struct progress *)a)->part, ((const struct progress *)b)->part};
    size_t x = matrix->scheme->packing->describe_part(&matrix->shape, parts[0]).first_column;
    size_t y = matrix->scheme->packing->describe_part(&matrix->shape, parts[1]).first_column;
    return x != y ? (x > y) - (x < y) : (parts[0] > parts[1]) - (parts[0] < parts[1]);
}

status division_open(struct division **division, const struct division_order *order,
                     struct error *error)
{
    const struct pir_scheme *scheme = order->matrix->scheme;
    const struct pir_shape *shape = &order->matrix->shape;
    struct division *opened = *division = calloc(1, sizeof *opened);
    if (!opened)
        return FAIL_MEMORY(error);
    opened->order = *order;
    opened->portions = view_portions(order->view);
    opened->matrix = (struct task_matrix){scheme, *shape, order->matrix->live};
    for (size_t i = 0; i < order->count; i++) {
        opened->sums[i] = order->sums[i];
        if (order->queries)
            opened->queries[i] = message_bytes(order->queries[i], scheme->query_bytes(shape));
    }
    opened->record_bytes = order->packing   ? part_record_bytes(scheme, shape)
                           : order->queries ? pir_sum_bytes(scheme, shape)
                                            : scheme->hint_bytes(shape);
    opened->count = order->packing ? scheme->packing->parts(shape) : opened->portions->n_portions;
    opened->left = opened->count;
    if (!(opened->items = calloc(opened->count + 1, sizeof *opened->items)))
        return FAIL_MEMORY(error);
    for (size_t i = 0; i < opened->count; i++)
        opened->items[i].part = i;
    if (order->packing)
        qsort_r(opened->items, opened->count, sizeof *opened->items, by_columns, &opened->matrix);
    return OK;
}

void division_close(struct division **division)
{
    if (!*division)
        return;
    for (struct lot *lot = LIST_FIRST(&(*division)->lots), *next; lot; lot = next) {
        next = LIST_NEXT(lot, link);
        lot_free(*division, lot);
    }
    free((*division)->items);
    free(*division);
    *division = NULL;
}
