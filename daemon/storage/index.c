#include "daemon/storage/index.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sqlite3.h>
#include <stdio.h>

#include "common/base/scope.h"
#include "daemon/base/open_files.h"
#include "daemon/storage/files.h"
#include "daemon/storage/record_file.h"

#define OPEN_FILES 2 /* the index and its log */
/* SQLite's header has these two bytes, which are 2 in a file that has a write-ahead log. */
#define LOG_MARK_AT 18

#define RUN_COLUMNS                                                                                \
    "(run INTEGER PRIMARY KEY, segment INT, place INT, epoch INT, bytes INT, tags BLOB)"
#define SCHEMA                                                                                     \
    "CREATE TABLE meta(record BLOB);"                                                              \
    "CREATE TABLE counters(counter INTEGER PRIMARY KEY, value INT);"                               \
    "CREATE TABLE runs" RUN_COLUMNS ";"                                                            \
    "CREATE TABLE staged" RUN_COLUMNS ";"                                                          \
    "CREATE INDEX runs_by_segment ON runs(segment)"

#define SETTINGS                                                                                   \
    "PRAGMA mmap_size = 0; PRAGMA cell_size_check = ON;"                                           \
    "PRAGMA secure_delete = ON; PRAGMA temp_store = MEMORY; PRAGMA cache_size = -1024;"            \
    "PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 524288;"                               \
    "PRAGMA synchronous = NORMAL"
/* The log is moved into the file when it has this many pages. It is short, as each memory has one.
 */
#define LOG_PAGES 96

/* Those that come in pairs are in the order of enum run_table. */
enum statement {
    LIST,
    PUT = LIST + 2,
    DELETE = PUT + 2,
    LIST_SEGMENT = DELETE + 2,
    GROWTH,
    GET_META,
    PUT_META,
    GET_COUNTER,
    PUT_COUNTER,
    TOUCH,
    STATEMENTS
};

#define FOR_BOTH(before, after) (before "runs" after), (before "staged" after)
static const char *const texts[STATEMENTS] = {
    [LIST] = FOR_BOTH("SELECT * FROM ", " WHERE run >= ? AND run < ? ORDER BY run LIMIT ?"),
    [PUT] = FOR_BOTH("REPLACE INTO ", " VALUES (?, ?, ?, ?, ?, ?)"),
    [DELETE] = FOR_BOTH("DELETE FROM ", " WHERE run = ?"),
    [LIST_SEGMENT] = "SELECT * FROM runs WHERE segment = ? ORDER BY run",
    [GROWTH] = ("SELECT sum((segment != 0) - EXISTS (SELECT 1 FROM runs WHERE run = staged.run)) "
                "FROM staged"),
    [GET_META] = "SELECT record FROM meta LIMIT 1",
    [PUT_META] = "UPDATE meta SET record = ?",
    [GET_COUNTER] = "SELECT value FROM counters WHERE counter = ?",
    [PUT_COUNTER] = "REPLACE INTO counters VALUES (?, ?)",
    /* SQLite does not sync a transaction that alters no page, so a durable one alters this row. */
    [TOUCH] = ("REPLACE INTO counters VALUES "
               "(-1, NOT EXISTS (SELECT 1 FROM counters WHERE counter = -1 AND value))"),
};

struct index {
    const char *path;
    sqlite3 *database;
    sqlite3_stmt *statements[STATEMENTS];
    bool syncs;    /* commits wait for the disk */
    bool durable;  /* as index_is_durable says */
    bool doubtful; /* a write has failed, so the log on disk may have gaps that the cache hides */
};

static status check(struct index *index, int code, struct error *error)
{
    int kind = code & 0xff;
    if (kind == SQLITE_OK || kind == SQLITE_ROW || kind == SQLITE_DONE)
        return OK;
    if (kind == SQLITE_NOMEM || code == SQLITE_IOERR_NOMEM)
        return FAIL_MEMORY(error);
    bool of_system = kind == SQLITE_FULL || kind == SQLITE_CANTOPEN || kind == SQLITE_BUSY ||
                     kind == SQLITE_PERM ||
                     (kind == SQLITE_IOERR && code != SQLITE_IOERR_SHORT_READ) ||
                     kind == SQLITE_READONLY;
    if (!of_system)
        return FAIL(error, ERR_CORRUPT, "%s", sqlite3_errstr(code));
    int number = kind == SQLITE_FULL ? ENOSPC : sqlite3_system_errno(index->database);
    error_set(error, ERR_UNAVAILABLE, number, "cannot use %s (%s)", index->path,
              sqlite3_errstr(code));
    return ERR_UNAVAILABLE;
}

static status execute(struct index *index, const char *text, struct error *error)
{
    return check(index, sqlite3_exec(index->database, text, NULL, NULL, NULL), error);
}

static void reset(sqlite3_stmt **statement)
{
    sqlite3_reset(*statement);
    sqlite3_clear_bindings(*statement);
}

static void finalize(sqlite3_stmt **statement)
{
    sqlite3_finalize(*statement);
}

/* Binds `count` numbers to the statement's first parameters. The caller resets it. */
static sqlite3_stmt *bind_numbers(struct index *index, unsigned which, const uint64_t *numbers,
                                  size_t count)
{
    for (size_t i = 0; i < count; i++)
        sqlite3_bind_int64(index->statements[which], (int)i + 1, (int64_t)numbers[i]);
    return index->statements[which];
}

#define BIND(index, which, ...)                                                                    \
    bind_numbers(index, which, (uint64_t[]){__VA_ARGS__}, COUNT_OF(((uint64_t[]){__VA_ARGS__})))

/* Gives the bytes of a column, which SQLite may have to allocate. */
static status column_bytes(struct index *index, sqlite3_stmt *statement, int column,
                           ProtobufCBinaryData *bytes, struct error *error)
{
    const void *data = sqlite3_column_blob(statement, column);
    if (!data && sqlite3_errcode(index->database) == SQLITE_NOMEM)
        return FAIL_MEMORY(error);
    *bytes = message_bytes(data, data ? (size_t)sqlite3_column_bytes(statement, column) : 0);
    return OK;
}

/* Fails with `complaint` unless the query's first value is this text. */
static status expect(struct index *index, const char *query, const char *text,
                     const char *complaint, struct error *error)
{
    SCOPED(finalize) sqlite3_stmt *statement = NULL;
    ProtobufCBinaryData found;
    TRY(check(index, sqlite3_prepare_v2(index->database, query, -1, &statement, NULL), error));
    TRY(check(index, sqlite3_step(statement), error));
    TRY(column_bytes(index, statement, 0, &found, error));
    return same_bytes(found, text, strlen(text)) ? OK : FAIL(error, ERR_CORRUPT, "%s", complaint);
}

static sqlite3_vfs literal_paths;

static int keep_path(sqlite3_vfs *vfs, const char *path, int size, char *kept)
{
    (void)vfs;
    return snprintf(kept, (size_t)size, "%s", path) < size ? SQLITE_OK : SQLITE_CANTOPEN;
}

/* SQLite would follow symbolic links by itself, and so could find another file than the kernel
 * does, or a path that is too long for it. */
static void register_literal_paths(void)
{
    const sqlite3_vfs *usual = sqlite3_vfs_find(NULL);
    if (!usual || literal_paths.zName)
        return;
    literal_paths = *usual;
    literal_paths.zName = "literal paths";
    literal_paths.xFullPathname = keep_path;
    sqlite3_vfs_register(&literal_paths, false);
}

static status connect_to(struct index *index, const char *path, struct error *error)
{
    static const int switches[][2] = {
        {SQLITE_DBCONFIG_DEFENSIVE, 1},
        {SQLITE_DBCONFIG_TRUSTED_SCHEMA, 0},
        {SQLITE_DBCONFIG_ENABLE_TRIGGER, 0},
        {SQLITE_DBCONFIG_ENABLE_VIEW, 0},
    };
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX | SQLITE_OPEN_EXRESCODE;
    static pthread_mutex_t registering = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&registering);
    register_literal_paths();
    pthread_mutex_unlock(&registering);
    TRY(check(index, sqlite3_open_v2(path, &index->database, flags, literal_paths.zName), error));
    for (size_t i = 0; i < COUNT_OF(switches); i++)
        sqlite3_db_config(index->database, switches[i][0], switches[i][1], NULL);
    sqlite3_limit(index->database, SQLITE_LIMIT_LENGTH, 8 * MAX_LABEL_BYTES);
    return OK;
}

static status prepare_statements(struct index *index, struct error *error)
{
    for (size_t i = 0; i < STATEMENTS; i++)
        TRY(check(index,
                  sqlite3_prepare_v2(index->database, texts[i], -1, &index->statements[i], NULL),
                  error));
    return OK;
}

static void disconnect(struct index *index)
{
    for (size_t i = 0; i < STATEMENTS; i++)
        sqlite3_finalize(index->statements[i]);
    sqlite3_close(index->database);
}

static void free_image(uint8_t **image)
{
    sqlite3_free(*image);
}

#define QUOTE(number) #number
#define TEXT_OF(number) QUOTE(number)

/* The file is put together in memory, so that no crash leaves half of one. */
status index_create(const char *path, const struct buffer *meta, struct error *error)
{
    SCOPED(disconnect) struct index index = {.path = path};
    TRY(connect_to(&index, ":memory:", error));
    TRY(execute(&index,
                "PRAGMA auto_vacuum = FULL; PRAGMA user_version = " TEXT_OF(
                    DISK_FORMAT) ";" SCHEMA "; INSERT INTO meta VALUES (NULL)",
                error));
    TRY(prepare_statements(&index, error));
    TRY(index_put_meta(&index, meta, error));
    sqlite3_int64 size;
    SCOPED(free_image) uint8_t *image = sqlite3_serialize(index.database, "main", &size, 0);
    if (!image)
        return FAIL_MEMORY(error);
    image[LOG_MARK_AT] = image[LOG_MARK_AT + 1] = 2;

    char log[PATH_MAX];
    TRY(path_format(log, error, "%s" INDEX_LOG_SUFFIX, path));
    TRY(files_remove(log, error));
    return file_write(path, image, (size_t)size, 0, error);
}

static status sync_file(const char *path, struct error *error)
{
    SCOPED(close_fd) int fd = -1;
    uint64_t size;
    TRY(files_open(path, O_RDONLY, &fd, &size, error));
    return fdatasync(fd) == 0 ? OK : FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot sync %s", path);
}

static status sync_log(const char *path, struct error *error)
{
    char log[PATH_MAX];
    TRY(path_format(log, error, "%s" INDEX_LOG_SUFFIX, path));
    status result = sync_file(log, error);
    return result == ERR_NOT_FOUND ? OK : result;
}

/* SQLite opens whatever has these names, and would wait for ever on a pipe. It also takes up the
 * files as a killed process left them, without syncing them. */
static status ready_files(const char *path, struct error *error)
{
    char journal[PATH_MAX];
    TRY(path_format(journal, error, "%s-journal", path));
    TRY(sync_file(path, error));
    TRY(files_remove(journal, error));
    return sync_log(path, error);
}

/* SQLite would do this by itself, but would not tell of a failure. */
static int shorten_log(void *context, sqlite3 *database, const char *name, int pages)
{
    struct index *index = context;
    index->doubtful |= pages >= LOG_PAGES && sqlite3_wal_checkpoint(database, name) != SQLITE_OK;
    return SQLITE_OK;
}

static status open_and_check(struct index *index, struct error *error)
{
    TRY(ready_files(index->path, error));
    char path[PATH_MAX]; /* that cannot pass for a URI */
    TRY(path_format(path, error, "%s%s", index->path[0] == '/' ? "" : "./", index->path));
    TRY(connect_to(index, path, error));
    /* The log then stays, so that the next start needs no new file on a disk that may be full. */
    sqlite3_file_control(index->database, "main", SQLITE_FCNTL_PERSIST_WAL, &(int){1});
    /* This keeps the log's own index in memory. As a mapped file, it would raise SIGBUS on a full
     * disk. */
    TRY(execute(index, "PRAGMA locking_mode = EXCLUSIVE", error));
    status result =
        expect(index, "SELECT user_version > " TEXT_OF(DISK_FORMAT) " FROM pragma_user_version",
               "1", "", error);
    if (result == OK)
        return FAIL(error, ERR_INVALID, "%s was written by a newer ismrd; upgrade this one",
                    index->path);
    if (result != ERR_CORRUPT)
        return result;
    TRY(expect(index, "SELECT group_concat(sql, ';') FROM sqlite_schema", SCHEMA,
               "its tables are not those of an index", error));
    TRY(execute(index, SETTINGS, error));
    sqlite3_wal_hook(index->database, shorten_log, index);
    TRY(expect(index, "PRAGMA integrity_check(1)", "ok", "its pages are inconsistent", error));
    /* A damaged header can forbid writing, which is better found now than by the next change. */
    if (sqlite3_db_readonly(index->database, "main") == 1 && access(path, W_OK) == 0)
        return FAIL(error, ERR_CORRUPT, "its header forbids writing");
    TRY(prepare_statements(index, error));
    return directory_sync_parent(index->path, error); /* the log may be new */
}

status index_open(struct index **index, const char *path, struct error *error)
{
    struct index *opened = calloc(1, sizeof *opened);
    if (!opened)
        return FAIL_MEMORY(error);
    *opened = (struct index){.path = path, .durable = true};
    open_files_count(OPEN_FILES);
    status result = open_and_check(opened, error);
    if (result == OK)
        *index = opened;
    else
        index_close(opened);
    return result;
}

void index_close(struct index *index)
{
    if (!index)
        return;
    disconnect(index);
    open_files_count(-OPEN_FILES);
    free(index);
}

void index_rest(struct index *index)
{
    sqlite3_db_release_memory(index->database);
}

status index_empty_log(struct index *index, struct error *error)
{
    int code =
        sqlite3_wal_checkpoint_v2(index->database, NULL, SQLITE_CHECKPOINT_TRUNCATE, NULL, NULL);
    index->doubtful = true;
    TRY(check(index, code, error));
    TRY(sync_log(index->path, error)); /* or a power cut could bring back what it held */
    index->doubtful = false;
    return OK;
}

status index_begin(struct index *index, bool durable, struct error *error)
{
    if (!sqlite3_get_autocommit(index->database)) /* an earlier rollback has failed */
        TRY(execute(index, "ROLLBACK", error));
    /* A failed sync may have dropped pages of the log, and a log is read only up to its first gap.
     */
    if (durable && index->doubtful)
        TRY(index_empty_log(index, error));
    if (durable || index->syncs)
        TRY(execute(index, durable ? "PRAGMA synchronous = FULL" : "PRAGMA synchronous = NORMAL",
                    error));
    index->syncs = durable;
    return execute(index, "BEGIN", error);
}

status index_end(struct index *index, status result, struct error *error)
{
    if (result == OK && index->syncs) {
        SCOPED(reset) sqlite3_stmt *touch = index->statements[TOUCH];
        result = check(index, sqlite3_step(touch), error);
    }
    if (result == OK) {
        result = execute(index, "COMMIT", error);
        index->durable = result == OK && index->syncs;
        index->doubtful |= result != OK;
    }
    struct error ignored;
    if (!sqlite3_get_autocommit(index->database))
        ignore(execute(index, "ROLLBACK", &ignored));
    /* A commit that has failed may be whole in the log, where the next start would find it. */
    if (result != OK && index->doubtful)
        ignore(index_empty_log(index, &ignored));
    return result;
}

bool index_is_durable(const struct index *index)
{
    return index->durable;
}

status index_get_meta(struct index *index, struct buffer *meta, struct error *error)
{
    SCOPED(reset) sqlite3_stmt *statement = index->statements[GET_META];
    ProtobufCBinaryData record;
    TRY(check(index, sqlite3_step(statement), error));
    TRY(column_bytes(index, statement, 0, &record, error));
    return buffer_append(meta, record.data, record.len, error);
}

status index_put_meta(struct index *index, const struct buffer *meta, struct error *error)
{
    SCOPED(reset) sqlite3_stmt *statement = index->statements[PUT_META];
    TRY(check(index, sqlite3_bind_blob64(statement, 1, meta->data, meta->size, SQLITE_STATIC),
              error));
    return check(index, sqlite3_step(statement), error);
}

status index_get_counter(struct index *index, enum index_counter counter, uint64_t *value,
                         struct error *error)
{
    SCOPED(reset) sqlite3_stmt *statement = BIND(index, GET_COUNTER, counter);
    int code = sqlite3_step(statement);
    *value = code == SQLITE_ROW ? (uint64_t)sqlite3_column_int64(statement, 0) : 0;
    return check(index, code, error);
}

status index_put_counter(struct index *index, enum index_counter counter, uint64_t value,
                         struct error *error)
{
    SCOPED(reset) sqlite3_stmt *statement = BIND(index, PUT_COUNTER, counter, value);
    return check(index, sqlite3_step(statement), error);
}

static status take_runs(struct index *index, sqlite3_stmt *statement, struct buffer *runs,
                        struct error *error)
{
    int code;
    while ((code = sqlite3_step(statement)) == SQLITE_ROW) {
        struct run run = {0};
        uint64_t *numbers[] = {&run.number, &run.segment, &run.place, &run.epoch, &run.bytes};
        for (size_t i = 0; i < COUNT_OF(numbers); i++)
            *numbers[i] = (uint64_t)sqlite3_column_int64(statement, (int)i);
        ProtobufCBinaryData tags;
        TRY(column_bytes(index, statement, COUNT_OF(numbers), &tags, error));
        if (tags.len > sizeof run.tags || tags.len % TAG_BYTES != 0)
            return FAIL(error, ERR_CORRUPT, "a run's checksums have the wrong size");
        run.units = tags.len / TAG_BYTES;
        if (tags.len > 0)
            memcpy(run.tags, tags.data, tags.len);
        TRY(buffer_append(runs, &run, sizeof run, error));
    }
    return check(index, code, error);
}

status index_list(struct index *index, enum run_table table, uint64_t first, uint64_t end,
                  size_t most, struct buffer *runs, struct error *error)
{
    SCOPED(reset) sqlite3_stmt *statement = BIND(index, LIST + table, first, end, most);
    return take_runs(index, statement, runs, error);
}

status index_list_segment(struct index *index, uint64_t segment, struct buffer *runs,
                          struct error *error)
{
    SCOPED(reset) sqlite3_stmt *statement = BIND(index, LIST_SEGMENT, segment);
    return take_runs(index, statement, runs, error);
}

status index_put(struct index *index, enum run_table table, const struct run *run,
                 struct error *error)
{
    SCOPED(reset)
    sqlite3_stmt *statement =
        BIND(index, PUT + table, run->number, run->segment, run->place, run->epoch, run->bytes);
    TRY(check(index,
              sqlite3_bind_blob64(statement, 6, run->tags, run->units * TAG_BYTES, SQLITE_STATIC),
              error));
    return check(index, sqlite3_step(statement), error);
}

status index_delete(struct index *index, enum run_table table, uint64_t number, struct error *error)
{
    SCOPED(reset) sqlite3_stmt *statement = BIND(index, DELETE + table, number);
    return check(index, sqlite3_step(statement), error);
}

status index_staged_growth(struct index *index, int64_t *growth, struct error *error)
{
    SCOPED(reset) sqlite3_stmt *statement = index->statements[GROWTH];
    int code = sqlite3_step(statement);
    *growth = code == SQLITE_ROW ? sqlite3_column_int64(statement, 0) : 0;
    return check(index, code, error);
}
