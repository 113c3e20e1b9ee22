/* All that the owner keeps about one store or table: the paper's UpdKey, and the journal. */
#pragma once

#include <protobuf-c/protobuf-c.h>

#include "common/base/buffer.h"
#include "common/net/url.h"
#include "common/ue/ue.h"

#define MAX_NAME_BYTES 64
#define MAX_SLOTS ((uint64_t)1 << 40)
/* Of a store's slots: the directory's pages need room for a few references. */
#define MIN_PLAIN_BYTES 128

/* One content of the memory, as the owner knows it to be. */
struct snapshot {
    uint64_t version; /* 0 until the first change is done */
    uint8_t head[ID_BYTES];
    uint64_t slots;
    uint32_t slot_bytes;
    unsigned collude;
    struct buffer label; /* a table's signed manifest, which the daemons hold too */
    struct buffer root;  /* where a store's directory starts */
    /* The flags that a table was published with, and the rows of its input. Release 0.1.0 keeps
     * neither, so `rows` is known only if there are settings. */
    struct buffer settings;
    uint64_t rows;
    /* Whether a store's free slots are discarded, and so are zeros, and how many of them there are.
     * Otherwise they are encrypted and empty, as the unwritten slots of an array always are. */
    bool discards;
    uint64_t vacant;
};

/* The public half of a recovery key. */
struct recovery {
    bool set;
    uint8_t access_key[KEY_BYTES]; /* daemons know it */
    uint8_t box_key[KEY_BYTES];    /* daemons do not */
};

/* What the owner holds against a store's daemons; integrity/trust.h has the rules. Each set has a
 * bit, and `failures` an entry, for each of the record's servers. */
struct distrust {
    uint32_t suspects;             /* served a slot that failed authentication or was noisy */
    uint8_t failures[MAX_SERVERS]; /* in how many commands each did so */
    uint32_t doubted; /* answered a private read that failed, with no proof of who was at fault */
    uint8_t unexplained; /* how many such reads there were */
    bool lost;           /* a read found data that no daemon had whole */
};

struct record {
    char name[MAX_NAME_BYTES + 1];
    bool is_table;
    uint8_t id[ID_BYTES];
    struct url *servers; /* NULL, or room for MAX_SERVERS */
    unsigned server_count;
    struct distrust distrust;
    struct recovery recovery;
    bool has_owner; /* it was imported, so daemons know `owner` and not the home's identity */
    struct identity owner;

    uint64_t epoch;
    struct snapshot now;
    /* The journal: unless its version is 0, a change that enough daemons have prepared and that is
     * to be committed. */
    struct snapshot next;
    struct buffer ancestors; /* a store's versions that led to `now`; see record_has_ancestor */

    unsigned least_quorum; /* the smallest that any command was given, or 0 */
    /* For each server, the first version that it may have missed, or 0 if it is thought to be in
     * step. So it was left at that version or the one before. */
    uint64_t missed[MAX_SERVERS];

    struct {
        const struct ue_scheme *scheme;
        uint32_t plain_bytes; /* of a slot, with its seal */
        uint32_t slot_size;   /* the most that a user may write to a slot of an array */
        uint64_t array_slots; /* 0 for a store of files */
        uint8_t key[UE_MAX_KEY_BYTES], mac_key[32];
        struct buffer epoch_starts;    /* of the latest epochs: little-endian 64-bit Unix times */
        struct buffer rotation_starts; /* such times, for rotations finished or not */
        struct buffer token;           /* not empty while a rotation to `next_key` is unfinished */
        uint8_t next_key[UE_MAX_KEY_BYTES];
        bool changed;       /* there has been a change during that rotation */
        uint32_t tokenless; /* the servers that are known not to hold its token */
        /* The epochs whose tokens were left with a daemon that did not finish: little-endian 64-bit
         * numbers. */
        struct buffer leaked_tokens;
    } store;

    struct {
        uint8_t signing_seed[32];
        bool symmetric;
        uint8_t voprf_key[32];
        bool has_newer_settings; /* some version had a flag that release 0.1.0 lacks */
    } table;
};

/* Whether `name` may name a store or a table. */
bool record_name_is_valid(const char *name);

/* Appends the stored form to `out`. */
MUST_USE status record_encode(const struct record *record, struct buffer *out, struct error *error);
/* Fills an empty record from bytes that may be hostile. Free it even after a failure. */
MUST_USE status record_decode(struct record *record, const uint8_t *data, size_t size,
                              struct error *error);
/* Wipes it, and leaves it empty. */
void record_free(struct record *record);
void snapshot_free(struct snapshot *snapshot);
/* Replaces the content of `to`. */
MUST_USE status snapshot_copy(struct snapshot *to, const struct snapshot *from,
                              struct error *error);

/* Makes the journalled change `now`, and remembers the version that it follows. */
MUST_USE status record_advance(struct record *record, struct error *error);
/* Whether that revision is the present one, or is known to have led to it. A store's record knows
 * its last 256 versions, and those at which a daemon that lags may have been left. */
bool record_has_ancestor(const struct record *record, uint64_t version, ProtobufCBinaryData head);
/* Whether the record knows another head for that version, so that another keyring made this one. */
bool record_has_rival(const struct record *record, uint64_t version, ProtobufCBinaryData head);

/* The servers that may have missed a change or a rotation. */
uint32_t record_lagging(const struct record *record);
/* Notes that `daemons` may lack `version`, unless they lag already. */
void record_note_missed(struct record *record, uint32_t daemons, uint64_t version);
/* Notes that `daemons` lag no longer: they were found in step, or have been replaced. */
void record_note_in_step(struct record *record, uint32_t daemons);

/* Notes in the log of epochs that one begins now. */
MUST_USE status record_log_epoch(struct record *record, struct error *error);
/* Notes in the log of rotations that one begins now. Its key exists from now, which may be long
 * before its epoch begins. */
MUST_USE status record_log_rotation(struct record *record, struct error *error);

/* Notes that the token which leads to `epoch` was left with a daemon that did not finish. */
MUST_USE status record_log_leaked_token(struct record *record, uint64_t epoch, struct error *error);
/* Whether that has been noted. */
bool record_has_leaked_token(const struct record *record, uint64_t epoch);

/* Whether its slots are encrypted, under keys that rotate. A table's are only signed. So only a
 * store has epochs, tokens and suspects. */
static inline bool record_is_encrypted(const struct record *record)
{
    return !record->is_table;
}

/* What reports call it: "files", "array" or "table". */
const char *record_kind_name(const struct record *record);

/* Whether a rotation has begun and is not yet confirmed. */
static inline bool record_is_rotating(const struct record *record)
{
    return record->store.token.size > 0;
}

/* The place among the record's servers of the daemon with this URL's key, or -1. */
static inline int record_find_server(const struct record *record, const struct url *url)
{
    return url_find(record->servers, record->server_count, url->key);
}

/* Gives `servers` its room, if it has none yet. */
MUST_USE status record_reserve_servers(struct record *record, struct error *error);
/* Sets the servers from a list that ends with NULL, and forgets how any earlier ones lagged.
 * Refuses none, too many, and one listed twice. */
MUST_USE status record_set_servers(struct record *record, const char *const *urls,
                                   struct error *error);
/* Refuses a quorum that is larger than the number of its servers. */
MUST_USE status record_check_quorum(const struct record *record, unsigned quorum,
                                    struct error *error);
/* Sets `*collude` to `asked` or to its default. Refuses a threshold that the servers cannot meet.
 */
MUST_USE status record_choose_collude(const struct record *record, unsigned asked,
                                      unsigned *collude, struct error *error);
