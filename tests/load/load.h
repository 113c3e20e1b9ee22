/* A load generator that knows what every answer must be. It runs on one loop, with channels. */
#pragma once

#include "common/net/channel.h"
#include "common/net/message.h"
#include "common/ue/ue.h"
#include "proto/wire.pb-c.h"

#define STORES 8
#define STORE_SLOTS 256
#define PLAIN_BYTES 1024
#define TABLE_ROWS 512
#define ROW_BYTES 512

_Noreturn void load_fail(const char *file, int line, const char *what, const char *detail);
#define REQUIRE(condition) ((condition) ? (void)0 : load_fail(__FILE__, __LINE__, #condition, ""))
/* For a call that takes `&error`. */
#define MUST(call) ((call) == OK ? (void)0 : load_fail(__FILE__, __LINE__, #call, error.message))

enum task {
    STATUS,
    READ,
    QUERY,
    LOOKUP,
    WRITE,
    ROTATE,
    OUTRUN,
    TASKS
};

struct revision {
    uint64_t epoch, version;
};

/* A store, or the table. Its content follows from its number and its revision. */
struct memory {
    uint8_t id[ID_BYTES];
    struct revision done, begun; /* as its writer knows them; version 0 until it is made */
};

/* A connection, which has one request open at a time. */
struct user {
    struct channel *channel;
    uv_timer_t timer;
    struct memory *writes; /* NULL for a reader */
    bool anonymous;
    uint64_t request_id, chance;

    enum task task;
    unsigned step;
    struct memory *memory;
    struct revision at;
    uint64_t row;
    uint8_t factor;
};

extern struct memory memories[STORES + 1]; /* the table is the last */
extern uint64_t finished[TASKS];

void memories_init(void);
void memories_free(void);
uint64_t user_draw(struct user *user, uint64_t below);

/* Sends the first request of the user's next task. */
void task_start(struct user *user);
/* Checks a reply, and either sends the next request or returns true for a task that has ended. */
bool task_continue(struct user *user, const Ismr__Reply *reply);

/* A probe sends a status request about every millisecond, on a connection and a thread of its own.
 * Stopping it gives the 99th percentile of their delays, in milliseconds. */
struct probe;
struct probe *probe_start(const struct url *url, const struct identity *identity);
double probe_finish(struct probe *probe);
