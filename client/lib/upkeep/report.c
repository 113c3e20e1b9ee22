#include "client/lib/upkeep/report.h"

#include <inttypes.h>

#include "client/lib/integrity/trust.h"
#include "client/lib/replication/survey.h"
#include "client/lib/upkeep/kind.h"
#include "common/base/scope.h"

static const char *const states[] = {
    [STANDING_UNKNOWN] = "down",    [STANDING_OK] = "ok",
    [STANDING_BEHIND] = "rotating", [STANDING_ROTATING] = "rotating",
    [STANDING_STALE] = "stale",     [STANDING_AHEAD] = "ahead",
    [STANDING_MISSING] = "missing", [STANDING_DAMAGED] = "damaged",
    [STANDING_DENIED] = "denied",   [STANDING_DOWN] = "down",
};

struct row {
    ismr_server server;
    struct error detail;
};

static void fill_row(struct row *row, const struct survey *survey, unsigned index,
                     struct tally tally)
{
    const struct record *record = survey->replicas->record;
    const struct replica *replica = &survey->replica[index];
    row->server = (ismr_server){.url = record->servers[index].text,
                                .state = states[replica->standing],
                                .detail = row->detail.message,
                                .failures = record->distrust.failures[index],
                                .bad_slots = tally.bad,
                                .first_bad_slot = tally.first_bad,
                                .repaired_slots = tally.repaired,
                                .tls_group = peers_tls_group(survey->replicas->peers, index)};
    bool sweeping = survey_sweeping(survey) & bit(index);
    if (replica->report) {
        row->server.epoch = replica->report->state->revision->epoch - sweeping;
        row->server.version = replica->report->state->revision->version;
    }

    bool unblemished = replica->standing == STANDING_OK && tally.bad == tally.repaired &&
                       !(record->distrust.suspects & bit(index));
    if (replica->report && (replica->standing == STANDING_ROTATING || (sweeping && unblemished))) {
        row->server.state = states[STANDING_ROTATING];
        const Ismr__Progress *progress = replica->report->update->progress;
        error_set(&row->detail, OK, 0, "%" PRIu64 " of %" PRIu64 " slots updated%s",
                  progress ? min64(progress->done, record->now.slots) : 0, record->now.slots,
                  replica->report->update->error[0] ? "; stalled, and `ismr rotate` says why" : "");
    } else if (replica->standing != STANDING_OK) {
        ignore(survey_complain(survey, bit(index), &row->detail));
    } else if (tally.bad > tally.repaired) {
        row->server.state = "damaged";
        error_set(&row->detail, OK, 0,
                  "%" PRIu64 " slots fail their checks, and %" PRIu64
                  " more differ from the other replicas",
                  tally.failed, tally.bad - tally.failed);
    } else if (record->distrust.suspects & bit(index)) {
        row->server.state = "suspect";
        error_set(&row->detail, OK, 0,
                  "it has served bad data, and gets no token%s until it is replaced or repaired "
                  "with --trust",
                  row->server.failures >= MAX_FAILURES ? " and no reads" : "");
    } else if (record->distrust.doubted & bit(index)) {
        error_set(&row->detail, OK, 0,
                  "it answered a private read that failed, and gets no token until the daemon at "
                  "fault is found, or the store is repaired with --trust");
    }
}

status report_send(const struct survey *survey, const struct tally *tallies,
                   ismr_report_fn *callback, void *context, struct error *error)
{
    const struct record *record = survey->replicas->record;
    const ismr_server *servers[MAX_SERVERS];
    SCOPED(free_pointer) struct row *rows = scoped_calloc(record->server_count, sizeof *rows);
    if (!rows)
        return FAIL_MEMORY(error);
    for (unsigned i = 0; i < record->server_count; i++) {
        fill_row(&rows[i], survey, i, tallies ? tallies[i] : (struct tally){0});
        servers[i] = &rows[i].server;
    }

    ismr_report report = {.name = record->name,
                          .kind = record_kind_name(record),
                          .epoch = record->epoch,
                          .version = record->now.version,
                          .slots = record->now.slots,
                          .stored_bytes =
                              (record->now.slots - record->now.vacant) * record->now.slot_bytes,
                          .collude = record->now.collude,
                          .rotating = record_is_rotating(record),
                          .server_count = record->server_count,
                          .servers = servers};
    unsigned quorum;
    TRY(kind_of(record)->describe(record, &report.scheme, &quorum, error));
    if (callback)
        callback(context, &report);
    return OK;
}
