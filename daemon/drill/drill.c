#include "daemon/drill/drill.h"

#include <sodium.h>

#include "common/base/scope.h"
#include "daemon/memory/reads.h"

#define HISTORY_ENTRIES 256
#define HISTORY_BYTES (HISTORY_ENTRIES * 128) /* more than the entries take when packed */
#define KEPT_QUERY_BYTES (256 * KIB)

struct drill {
    bool colluding, byzantine;
    Ismr__Served__Answer bad_answer;
    uint32_t bad_answers;

    uint64_t served; /* the requests so far; history is a ring, with number i at i modulo its
                      * size */
    Ismr__Served history[HISTORY_ENTRIES];
    Ismr__Served query; /* the latest query; its `count` is 0 until there is one */
    uint8_t query_bytes[KEPT_QUERY_BYTES];
};

/* The memory's drill, which is made on first use. NULL if malloc fails. */
static struct drill *drill_of(struct memory *memory)
{
    if (!memory->drill)
        memory->drill = calloc(1, sizeof *memory->drill);
    return memory->drill;
}

/* A rotation counts only once it has ended. */
static uint64_t finished_epoch(const struct facts *facts)
{
    return facts->stored.meta ? facts->stored.meta->state->revision->epoch - facts->need_update : 1;
}

static void observe_query(struct drill *drill, struct request *request, Ismr__Served *entry)
{
    const Ismr__Query *query = request->message->query;
    entry->count = query->count;
    entry->received = (uint32_t)query->queries.len;
    if (drill->bad_answers > 0) {
        drill->bad_answers--;
        entry->answer = drill->bad_answer;
    }
    if (entry->answer == ISMR__SERVED__ANSWER__WRONG)
        randombytes_buf(request->data, request->size);
    if (entry->answer == ISMR__SERVED__ANSWER__WITHHELD)
        entry->sent = 0;
    drill->query = *entry;
    memcpy(drill->query_bytes, query->queries.data, min64(entry->received, KEPT_QUERY_BYTES));
}

bool drill_observe(struct request *request, const char *name)
{
    const Ismr__Request *message = request->message;
    struct drill *drill;
    if (request->code != ISMR__CODE__CODE_OK || !request->memory ||
        message->body_case == ISMR__REQUEST__BODY_GET_STATUS ||
        message->body_case == ISMR__REQUEST__BODY_DRILL || !(drill = drill_of(request->memory)))
        return true;

    Ismr__Served entry = ISMR__SERVED__INIT;
    entry.request = (char *)name;
    entry.epoch = finished_epoch(&request->memory->seen);
    entry.sent = (uint32_t)request->size;
    if (message->body_case == ISMR__REQUEST__BODY_READ) {
        entry.first = message->read->first;
        entry.count = message->read->count;
    } else if (message->body_case == ISMR__REQUEST__BODY_WRITE) {
        entry.first = message->write->first;
        entry.received = (uint32_t)message->write->slots.len;
    } else if (message->body_case == ISMR__REQUEST__BODY_QUERY) {
        observe_query(drill, request, &entry);
    }
    drill->history[drill->served++ % HISTORY_ENTRIES] = entry;
    return entry.answer != ISMR__SERVED__ANSWER__WITHHELD;
}

status check_drill(const struct options *options, struct request *request, size_t *reply_bytes)
{
    const Ismr__Drill *body = request->message->drill;
    const struct facts *seen = request_facts(request);
    if (!options->drill)
        return REFUSE(request, DENIED, "the daemon takes no drills; it would need --drill");
    TRY(require_sound(request, seen));
    if (!request->by_owner)
        return REFUSE(request, DENIED, "only its owner may drill it");
    const struct drill *drill = drill_of(request->memory);
    if (!drill)
        return FAIL_MEMORY(&request->error);

    switch (body->action) {
    case ISMR__DRILL__ACTION__LEAK:
        TRY(require_slots(request, seen->stored.meta, "leak", body->first, body->count));
        *reply_bytes = (size_t)body->count * seen->stored.meta->settings->slot_bytes;
        return OK;
    case ISMR__DRILL__ACTION__GET_HIST:
    case ISMR__DRILL__ACTION__GET_QUERY:
        *reply_bytes = HISTORY_BYTES + KEPT_QUERY_BYTES;
        return drill->colluding ? OK : REFUSE(request, CONFLICT, "it is not in the coalition");
    case ISMR__DRILL__ACTION__BAD_ANSWER:
    case ISMR__DRILL__ACTION__NO_ANSWER:
        return drill->byzantine ? OK : REFUSE(request, CONFLICT, "it is not Byzantine");
    case ISMR__DRILL__ACTION__GET_STATUS:
    case ISMR__DRILL__ACTION__FORM_COALITION:
    case ISMR__DRILL__ACTION__FORM_BYZANTINES:
    case ISMR__DRILL__ACTION__RESET:
        return OK;
    default:
        return REFUSE(request, UNSUPPORTED, "the daemon does not know this drill; upgrade it");
    }
}

static status send_report(struct request *request, const Ismr__DrillReport *report)
{
    TRY(request_make_data(request, ismr__drill_report__get_packed_size(report)));
    ismr__drill_report__pack(report, request->data);
    return OK;
}

/* `request->data` holds the slots until the report takes its place. */
static status leak_slots(struct request *request)
{
    const Ismr__Drill *leak = request->message->drill;
    SCOPED(free_pointer) uint8_t *slots = request->data;
    Ismr__DrillReport report = ISMR__DRILL_REPORT__INIT;
    report.data = message_bytes(slots, request->size);
    request->data = NULL;
    TRY(read_result(request, contents_leak(request->contents, leak->first, leak->count, slots,
                                           &report.epoch, &request->error)));
    return send_report(request, &report);
}

static void serve_leak(struct request *request)
{
    size_t slot_bytes = request->memory->seen.stored.meta->settings->slot_bytes;
    read_later(request, request->message->drill->count * slot_bytes, leak_slots);
}

void serve_drill(struct request *request)
{
    const Ismr__Drill *body = request->message->drill;
    struct drill *drill = request->memory->drill;
    Ismr__Served *history[HISTORY_ENTRIES];
    Ismr__DrillReport report = ISMR__DRILL_REPORT__INIT;
    report.history = history;

    switch (body->action) {
    case ISMR__DRILL__ACTION__LEAK:
        serve_leak(request);
        return;
    case ISMR__DRILL__ACTION__FORM_COALITION:
        drill->colluding = true;
        break;
    case ISMR__DRILL__ACTION__GET_HIST:
        report.dropped = drill->served - min64(drill->served, HISTORY_ENTRIES);
        for (uint64_t i = report.dropped; i < drill->served; i++)
            history[report.n_history++] = &drill->history[i % HISTORY_ENTRIES];
        break;
    case ISMR__DRILL__ACTION__GET_QUERY:
        history[0] = &drill->query;
        report.n_history = drill->query.count > 0;
        report.data =
            message_bytes(drill->query_bytes, min64(drill->query.received, KEPT_QUERY_BYTES));
        break;
    case ISMR__DRILL__ACTION__FORM_BYZANTINES:
        drill->byzantine = true;
        break;
    case ISMR__DRILL__ACTION__BAD_ANSWER:
    case ISMR__DRILL__ACTION__NO_ANSWER:
        drill->bad_answers = body->count;
        drill->bad_answer = body->action == ISMR__DRILL__ACTION__BAD_ANSWER
                                ? ISMR__SERVED__ANSWER__WRONG
                                : ISMR__SERVED__ANSWER__WITHHELD;
        break;
    case ISMR__DRILL__ACTION__RESET:
        memset(drill, 0, sizeof *drill);
        break;
    default:
        break;
    }
    report.epoch = finished_epoch(&request->memory->seen);
    report.need_update = request->memory->seen.need_update;
    report.colluding = drill->colluding;
    report.byzantine = drill->byzantine;
    report.bad_answers = drill->bad_answers;
    request_finish(request, send_report(request, &report));
}
