#include "daemon/storage/bucket/claim.h"

#include <inttypes.h>
#include <sodium.h>
#include <uv.h>

#include "common/base/bytes.h"
#include "common/base/scope.h"
#include "daemon/storage/bucket/waiting.h"
#include "daemon/storage/storage.h"

#define FOLDER "claims/"
/* Earlier claims are deleted together, once there are this many. */
#define MOST_OUTDATED 16
/* Two who see each other both withdraw, and then try again after random pauses. */
#define ROUNDS 3
#define LONGEST_PAUSE_MS 400

/* One object under claims/. */
struct mark {
    uint8_t key[KEY_BYTES];
    uint64_t count, run;
};

static void mark_format(char word[BLOB_NAME_BYTES], const struct mark *mark)
{
    char key[KEY_TEXT_BYTES];
    key_format(key, mark->key);
    snprintf(word, BLOB_NAME_BYTES, "%s-%" PRIu64 "-%016" PRIx64, key, mark->count, mark->run);
}

/* Accepts only what mark_format writes. */
static bool mark_parse(struct mark *mark, const char *word)
{
    char key[KEY_TEXT_BYTES], again[BLOB_NAME_BYTES], *end;
    struct error ignored;
    snprintf(key, sizeof key, "%.*s", KEY_TEXT_BYTES - 1, word);
    if (strlen(word) <= KEY_TEXT_BYTES || key_parse(mark->key, key, &ignored) != OK)
        return false;
    mark->count = strtoull(word + KEY_TEXT_BYTES, &end, 10);
    mark->run = *end ? strtoull(end + 1, NULL, 16) : 0;
    mark_format(again, mark);
    return mark->count > 0 && strcmp(again, word) == 0;
}

/* What a listing of claims/ shows. A mark with a count of 0 is none. */
struct survey {
    const struct claim *claim;
    struct mark rival;
    struct mark stranger;   /* any of another key */
    bool has_won;           /* the claim that was last won is there */
    uint64_t highest;       /* the count of the latest of our claims */
    struct buffer unproven; /* the words of our claims that are later than the one that was won */
    struct buffer earlier;  /* the words of this key's claims up to that one */
};

static void survey_free(struct survey *survey)
{
    buffer_free(&survey->unproven);
    buffer_free(&survey->earlier);
}

static status visit_mark(void *context, const char *word, uint64_t size, uint64_t stored,
                         struct error *error)
{
    (void)size, (void)stored;
    struct survey *survey = context;
    const struct claim_record *record = &survey->claim->record;
    struct mark mark;
    char name[BLOB_NAME_BYTES] = "";
    if (!mark_parse(&mark, word))
        return OK;
    mark_format(name, &mark);
    bool same_key = memcmp(mark.key, survey->claim->key, KEY_BYTES) == 0;
    bool ours = same_key && claim_record_owns(record, mark.run, mark.count);
    if (!same_key)
        survey->stranger = mark;
    if (ours)
        survey->highest = max64(survey->highest, mark.count);
    survey->has_won |= ours && mark.count == record->won;
    if (mark.count <= record->won)
        return same_key ? buffer_append(&survey->earlier, name, sizeof name, error) : OK;
    if (ours)
        return buffer_append(&survey->unproven, name, sizeof name, error);
    survey->rival = mark;
    return OK;
}

/* DIR/claim learns of a win only with the next renewal. So at the start, a later claim of ours may
 * have taken the place of the one that it names. */
static bool stands(const struct survey *survey)
{
    const struct claim *claim = survey->claim;
    return claim->is_held ? survey->has_won : survey->highest >= claim->record.won;
}

/* A stranger's claim with a low count was left by one who lost and could not withdraw, unless ours
 * is gone. Then the prefix has been emptied, and the stranger has taken it. */
static status take_survey(const struct claim *claim, struct survey *survey, struct error *error)
{
    survey_free(survey);
    *survey = (struct survey){.claim = claim};
    TRY(objects_list(claim->bucket, FOLDER, visit_mark, survey, error));
    if (survey->stranger.count > 0 && !stands(survey))
        survey->rival = survey->stranger;
    return OK;
}

static status delete_words(const struct claim *claim, const struct buffer *words,
                           struct error *error)
{
    return objects_delete(claim->bucket, FOLDER, (const char *)words->data,
                          words->size / BLOB_NAME_BYTES, error);
}

static status blame_bucket(status result, struct error *error)
{
    error->detail = DETAIL_BUCKET;
    return result;
}

static status report_rival(const struct claim *claim, const struct mark *rival, struct error *error)
{
    const char *url = claim->bucket->address.url;
    char key[KEY_TEXT_BYTES];
    key_format(key, rival->key);
    if (memcmp(rival->key, claim->key, KEY_BYTES) != 0)
        return FAIL(
            error, ERR_UNAVAILABLE,
            "%s is claimed by another daemon, whose key is %s; give each daemon a prefix of "
            "its own",
            url, key);
    return FAIL(
        error, ERR_UNAVAILABLE,
        "%s is claimed by another copy of %s, which is ahead of this one; use that copy. If "
        "it is lost for good, remove %s/" CLAIM_FILE " and the objects under %s/" FOLDER
        " to go on from this one, without the later changes",
        url, claim->directory, claim->directory, url);
}

static status report_loss(const struct claim *claim, struct error *error)
{
    const struct address *address = &claim->bucket->address;
    return FAIL(error, ERR_UNAVAILABLE,
                "%s in the bucket at %s lacks this daemon's claim, so it has been emptied or is "
                "another place; check $AWS_ENDPOINT_URL. To go on all the same, with any segments "
                "that are missing counted as damage, remove %s/" CLAIM_FILE " and start the daemon",
                address->url, address->endpoint, claim->directory);
}

static status judge(const struct survey *survey, struct error *error)
{
    const struct claim *claim = survey->claim;
    if (survey->rival.count > 0)
        return blame_bucket(report_rival(claim, &survey->rival, error), error);
    return claim->is_held && !stands(survey) ? blame_bucket(report_loss(claim, error), error) : OK;
}

/* Surveys and, if the prefix is not ours, withdraws our later claims so that they hold nobody up.
 */
static status look_for_rival(const struct claim *claim, struct survey *survey, struct error *error)
{
    struct error ignored;
    TRY(take_survey(claim, survey, error));
    status result = judge(survey, error);
    if (result != OK)
        ignore(delete_words(claim, &survey->unproven, &ignored));
    return result;
}

static status contend(struct claim *claim, struct survey *survey, struct error *error)
{
    char word[BLOB_NAME_BYTES], key[OBJECT_KEY_BYTES];
    struct mark mark = {.count = claim_record_advance(&claim->record, claim->run),
                        .run = claim->run};
    memcpy(mark.key, claim->key, KEY_BYTES);
    mark_format(word, &mark);
    snprintf(key, sizeof key, FOLDER "%s", word);
    TRY(claim_record_save(&claim->record, claim->directory, claim->reserve, error));
    TRY(object_put(claim->bucket, key, &(struct body){.data = (const uint8_t *)""}, error));
    TRY(look_for_rival(claim, survey, error));
    if (survey->highest != mark.count) /* then it might hide a rival's claim too */
        return blame_bucket(
            FAIL(error, ERR_UNAVAILABLE,
                 "the bucket at %s does not list %s/%s, which was just written; use "
                 "a server whose listings are consistent",
                 claim->bucket->address.endpoint, claim->bucket->address.url, key),
            error);
    claim->record.won = mark.count;
    return OK;
}

/* A directory that may have lost looks before it writes, so as not to disturb the winner. */
static status renew(struct claim *claim, struct survey *survey, struct error *error)
{
    for (unsigned round = 1;; round++) {
        if (claim->in_doubt)
            TRY(look_for_rival(claim, survey, error));
        status result = contend(claim, survey, error);
        claim->in_doubt = result != OK;
        if (result == OK || survey->rival.count == 0 || round == ROUNDS)
            return result;
        uv_sleep(LONGEST_PAUSE_MS / 4 + randombytes_uniform(LONGEST_PAUSE_MS * 3 / 4));
    }
}

status claim_open(struct claim *claim, struct bucket *bucket, const char *directory,
                  struct reserve *reserve, const uint8_t key[KEY_BYTES], bool has_data,
                  struct error *error)
{
    *claim = (struct claim){.bucket = bucket,
                            .reserve = reserve,
                            .directory = directory,
                            .lock = PTHREAD_MUTEX_INITIALIZER,
                            .freed = PTHREAD_COND_INITIALIZER};
    memcpy(claim->key, key, KEY_BYTES);
    randombytes_buf(&claim->run, sizeof claim->run);
    TRY(claim_record_load(&claim->record, directory, error));
    SCOPED(survey_free) struct survey survey = {0};
    TRY(look_for_rival(claim, &survey, error));
    if (!stands(&survey)) {
        if (has_data)
            return report_loss(claim, error);
        claim->record.won = 0; /* a count that was won elsewhere would hide rivals here */
        claim->in_doubt = true;
    }
    TRY(renew(claim, &survey, error));
    claim->is_held = true;
    /* Later renewals leave this to the next one, to save a sync. */
    TRY(claim_record_save(&claim->record, directory, reserve, error));
    ignore(delete_words(claim, &survey.earlier, error));
    return OK;
}

/* Waits until no other thread uses the claim, and gives true. With `shares`, it gives false instead
 * once a renewal that began after this call has succeeded. */
static bool take_turn(struct claim *claim, bool shares)
{
    pthread_mutex_lock(&claim->lock);
    uint64_t needed = shares ? claim->begun + 1 : UINT64_MAX;
    while (claim->busy && claim->won < needed)
        wait_briefly(&claim->freed, &claim->lock);
    bool taken = claim->won < needed;
    claim->busy |= taken;
    claim->begun += taken;
    pthread_mutex_unlock(&claim->lock);
    return taken;
}

static void end_turn(struct claim *claim, bool renewed)
{
    pthread_mutex_lock(&claim->lock);
    claim->busy = false;
    if (renewed)
        claim->won = claim->begun;
    pthread_cond_broadcast(&claim->freed);
    pthread_mutex_unlock(&claim->lock);
}

status claim_renew(struct claim *claim, struct error *error)
{
    SCOPED(survey_free) struct survey survey = {0};
    if (!take_turn(claim, true))
        return OK;
    status result = renew(claim, &survey, error);
    end_turn(claim, result == OK);
    struct error ignored;
    if (result == OK && survey.earlier.size >= MOST_OUTDATED * BLOB_NAME_BYTES)
        ignore(delete_words(claim, &survey.earlier, &ignored));
    return result;
}

status claim_check(struct claim *claim, struct error *error)
{
    SCOPED(survey_free) struct survey survey = {0};
    take_turn(claim, false);
    status result = take_survey(claim, &survey, error);
    if (result == OK)
        result = judge(&survey, error);
    end_turn(claim, false);
    return result;
}

status claim_give_up(struct claim *claim, struct error *error)
{
    SCOPED(survey_free) struct survey survey = {0};
    TRY(take_survey(claim, &survey, error));
    TRY(delete_words(claim, &survey.unproven, error));
    TRY(delete_words(claim, &survey.earlier, error));
    return claim_record_remove(claim->directory, error);
}

static status keep_highest(void *context, const char *word, uint64_t size, uint64_t stored,
                           struct error *error)
{
    (void)size, (void)stored, (void)error;
    struct mark mark, *highest = context;
    if (mark_parse(&mark, word) && mark.count > highest->count)
        *highest = mark;
    return OK;
}

status claim_find_holder(struct bucket *bucket, uint8_t key[KEY_BYTES], struct error *error)
{
    struct mark highest = {0};
    TRY(objects_list(bucket, FOLDER, keep_highest, &highest, error));
    if (highest.count == 0)
        return FAIL(error, ERR_NOT_FOUND, "no daemon has claimed %s yet", bucket->address.url);
    memcpy(key, highest.key, KEY_BYTES);
    return OK;
}
