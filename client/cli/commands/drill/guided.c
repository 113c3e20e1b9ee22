#include "client/cli/commands/drill/guided.h"

#include <inttypes.h>
#include <string.h>

#include <sodium.h>

#include "client/cli/commands/exposure/timeline.h"
#include "client/cli/commands/shared_flags.h"
#include "client/cli/output/json.h"
#include "client/cli/output/messages.h"
#include "client/cli/output/progress.h"
#include "client/cli/output/text.h"
#include "client/cli/parsing/arguments.h"
#include "common/base/bytes.h"

#define SLOT_SIZE 64

/* One epoch of the story. The owner writes `secret` to a new slot, and the thief copies it. */
static const struct act {
    const char *story, *secret;
    enum {
        STEAL_KEY,
        STEAL_TOKEN,
        STEAL_NOTHING
    } theft;
} acts[] = {
    {"A thief steals the key.", "the safe is behind the clock", STEAL_KEY},
    {"The owner rotates, but the token leaks. The thief derives the new key.",
     "the new code is 4711", STEAL_TOKEN},
    {"The owner rotates again, and neither key nor token leaks.", "we move the gold on Friday",
     STEAL_NOTHING},
};

struct scene {
    const struct invocation *line;
    uint64_t epoch;
    size_t opened;
    bool agreed; /* the exposure report foretold what the thief could open */
    uint32_t opened_epochs;
};

static int show_attempt(void *context, const ismr_finding *finding)
{
    struct scene *scene = context;
    if (finding->epoch != scene->epoch)
        return 0;
    scene->opened += finding->data != NULL;
    if (scene->line->json)
        return 0;
    printf("  slot %" PRIu64 ": ", finding->slot);
    if (finding->data) {
        printf("%sthe thief reads \"", style(stdout, RED));
        print_escaped(stdout, finding->data, finding->size);
        printf("\"%s\n", style(stdout, PLAIN));
    } else {
        printf("%sthe thief is locked out%s\n", style(stdout, GREEN), style(stdout, PLAIN));
    }
    return 0;
}

static ismr_result move(ismr *client, const char *store, ismr_drill_action action, uint32_t count)
{
    return ismr_drill(client, store, &(ismr_drill_options){.action = action, .count = count}, NULL,
                      NULL);
}

static ismr_result play_act(ismr *client, const char *store, struct scene *scene)
{
    uint32_t slots = (uint32_t)scene->epoch;
    const struct act *act = &acts[slots - 1];
    CHECK(act->theft == STEAL_NOTHING
              ? ismr_rotate(client, store, true, NULL)
              : move(client, store,
                     act->theft == STEAL_KEY ? ISMR_DRILL_LEAK_KEY : ISMR_DRILL_LEAK_TOKEN, 0));
    CHECK(ismr_write(client, store, slots - 1, act->secret, strlen(act->secret)));
    CHECK(move(client, store, ISMR_DRILL_LEAK, slots));

    progress_hide();
    if (!scene->line->json)
        printf("%sEpoch %" PRIu64 ".%s %s\nThe owner writes slot %u, and the thief copies the "
               "ciphertexts from a daemon.\n",
               style(stdout, BOLD), scene->epoch, style(stdout, PLAIN), act->story, slots - 1);
    scene->opened = 0;
    CHECK(ismr_drill(client, store, &(ismr_drill_options){.action = ISMR_DRILL_DECRYPT},
                     show_attempt, scene));
    scene->opened_epochs |= (uint32_t)(scene->opened > 0) << scene->epoch;
    if (scene->line->json)
        return json_print(stdout, json_pack("{sI si si}", "epoch", (json_int_t)scene->epoch,
                                            "leaked", (int)slots, "opened", (int)scene->opened));
    putchar('\n');
    return ISMR_OK;
}

static void compare_with_report(void *context, const ismr_exposure_report *report)
{
    struct scene *scene = context;
    scene->agreed = report->epochs == COUNT_OF(acts);
    for (uint64_t epoch = 1; scene->agreed && epoch <= report->epochs; epoch++)
        scene->agreed =
            !(report->marks[epoch] & ISMR_EXPOSED) == !(scene->opened_epochs >> epoch & 1);
    if (!scene->line->json)
        timeline_print(report);
}

static ismr_result play(ismr *client, const char *store, const struct invocation *line)
{
    struct scene scene = {.line = line};
    for (scene.epoch = 1; scene.epoch <= COUNT_OF(acts); scene.epoch++)
        CHECK(play_act(client, store, &scene));
    CHECK(ismr_exposure(client, store, &(ismr_leaks){0}, compare_with_report, &scene));
    if (!scene.agreed)
        return COMPLAIN(ISMR_CORRUPT, "the thief did not open just the exposed epochs; a daemon "
                                      "may have leaked damaged slots");
    if (!line->json)
        puts("\nThe thief opened just the epochs that `ismr exposure` calls exposed. One clean\n"
             "rotation locked the thief out, and took back nothing that had been read.");
    return ISMR_OK;
}

ismr_result run_guided_drill(ismr *client, const struct invocation *line)
{
    ismr_store_options options;
    CHECK(store_options_parse(line, &options));
    options.slots = COUNT_OF(acts);
    options.slot_size = SLOT_SIZE;
    char store[32];
    snprintf(store, sizeof store, "drill-%08x", randombytes_random());
    CHECK(ismr_drill_create(client, store, &options));

    ismr_result result = play(client, store, line);
    if (result != ISMR_OK && !has_complained())
        complain("%s", ismr_error(client));
    ismr_on_progress(client, NULL, NULL); /* so that an interruption cannot cancel the clean-up */
    ismr_result cleaned = ismr_destroy(client, store, true);
    if (cleaned != ISMR_OK)
        complain("%s; run `ismr destroy %s`", ismr_error(client), store);
    return result != ISMR_OK ? result : cleaned;
}
