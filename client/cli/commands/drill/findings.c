#include "client/cli/commands/drill/findings.h"

#include <inttypes.h>
#include <string.h>

#include <sodium.h>

#include "client/cli/output/json.h"
#include "client/cli/output/progress.h"
#include "client/cli/output/text.h"
#include "common/base/bytes.h"

#define SHOWN_BYTES 16
#define SHOWN_TEXT 60

/* Counts a finding, and says whether it is wanted as JSON. */
static bool begin(struct findings *findings)
{
    progress_hide();
    findings->count++;
    return findings->json;
}

/* Prints `fields`, and the finding's epoch, as one JSON object. Returns other than 0 on failure. */
static int emit(const ismr_finding *finding, json_t *fields)
{
    json_t *epoch = json_integer((json_int_t)finding->epoch);
    return json_print(stdout, json_with(fields, "epoch", epoch)) != ISMR_OK;
}

static void print_sample(const ismr_finding *finding)
{
    char hex[2 * SHOWN_BYTES + 1];
    printf("%s%s\n",
           sodium_bin2hex(hex, sizeof hex, finding->data, min64(finding->size, SHOWN_BYTES)),
           finding->size > SHOWN_BYTES ? "..." : "");
}

int print_roles(void *context, const ismr_finding *finding)
{
    if (begin(context))
        return emit(finding,
                    json_pack("{so sb sb sb sI}", "url", json_name(finding->url), "need_update",
                              finding->need_update, "colluding", finding->colluding, "byzantine",
                              finding->byzantine, "bad_answers", (json_int_t)finding->count));
    print_name(stdout, finding->url);
    printf("\n  epoch %" PRIu64 ", %s%s, %s", finding->epoch,
           finding->need_update ? "updating" : "serving",
           finding->colluding ? ", in the coalition" : "",
           finding->byzantine ? "Byzantine" : "honest");
    if (finding->count > 0)
        printf(", %" PRIu64 " bad answer%s due", finding->count, plural(finding->count));
    putchar('\n');
    return 0;
}

int print_leak(void *context, const ismr_finding *finding)
{
    if (begin(context))
        return emit(finding, json_pack("{so sI so}", "url", json_name(finding->url), "slot",
                                       (json_int_t)finding->slot, "hex",
                                       json_hex(finding->data, finding->size)));
    printf("epoch %" PRIu64 ", slot %" PRIu64 ", %s: ", finding->epoch, finding->slot,
           SIZE_TEXT(finding->size));
    print_sample(finding);
    return 0;
}

int print_theft(void *context, const ismr_finding *finding)
{
    struct findings *findings = context;
    const char *what = findings->action == ISMR_DRILL_LEAK_KEY ? "key" : "token";
    if (begin(findings))
        return emit(finding, json_pack("{ss}", "leaked", what));
    printf("The thief has the %s of epoch %" PRIu64 ".\n", what, finding->epoch);
    return 0;
}

int print_attempt(void *context, const ismr_finding *finding)
{
    if (begin(context))
        return emit(finding, json_pack("{sI sb so}", "slot", (json_int_t)finding->slot, "opened",
                                       finding->data != NULL, "hex",
                                       finding->data ? json_hex(finding->data, finding->size)
                                                     : json_null()));
    printf("epoch %" PRIu64 ", slot %" PRIu64 ": %s", finding->epoch, finding->slot,
           finding->data ? "opened: \"" : "locked");
    if (finding->data) {
        print_escaped(stdout, finding->data, min64(finding->size, SHOWN_TEXT));
        printf("\"%s", finding->size > SHOWN_TEXT ? "..." : "");
    }
    putchar('\n');
    return 0;
}

static json_t *served_as_json(const ismr_finding *finding, bool with_data)
{
    json_t *hex = with_data ? json_hex(finding->data, finding->size) : NULL;
    if (with_data && !hex)
        return NULL;
    return json_pack("{so so ss sI sI sI sI so*}", "url", json_name(finding->url), "request",
                     json_name(finding->request), "answer", finding->answer, "slot",
                     (json_int_t)finding->slot, "count", (json_int_t)finding->count, "received",
                     (json_int_t)finding->received, "sent", (json_int_t)finding->sent, "hex", hex);
}

int print_served(void *context, const ismr_finding *finding)
{
    struct findings *findings = context;
    bool with_data = findings->action == ISMR_DRILL_QUERY;
    if (begin(findings))
        return emit(finding, served_as_json(finding, with_data));
    if (findings->url != finding->url) {
        print_name(stdout, findings->url = finding->url);
        putchar('\n');
    }
    printf("  epoch %" PRIu64 ": ", finding->epoch);
    print_name(stdout, finding->request);
    if (strcmp(finding->request, "read") == 0 || strcmp(finding->request, "write") == 0)
        printf(" from slot %" PRIu64, finding->slot);
    if (finding->received > 0)
        printf(", %s in", SIZE_TEXT(finding->received));
    if (finding->sent > 0)
        printf(", %s out", SIZE_TEXT(finding->sent));
    if (strcmp(finding->answer, "honest") != 0)
        printf(", answer %s", finding->answer);
    fputs(with_data ? ": " : "\n", stdout);
    if (with_data)
        print_sample(finding);
    return 0;
}
