/* The directory of one memory, and the files in it. */
#pragma once

#include "common/base/file.h"
#include "common/base/limits.h"
#include "daemon/storage/volume.h"
#include "proto/disk.pb-c.h"

#define ACCESS_FILE "access"
#define DATA_FILE "data.mdb"
#define DRAFT_FILE "draft.mdb"       /* a replacement being written */
#define PREPARED_FILE "prepared.mdb" /* a replacement that awaits Commit */
#define ROTATION_FILE "rotation.mdb" /* a rewrite that is not finished */
#define TOKEN_FILE "token"
#define HINT_FILE "hint"

struct memory_files {
    const char *data_directory;
    uint8_t id[ID_BYTES];
};

/* Calls `found` for each memory that has a directory, until a call fails. */
MUST_USE status files_list_memories(const char *data_directory,
                                    status (*found)(void *context, const uint8_t id[ID_BYTES],
                                                    struct error *error),
                                    void *context, struct error *error);

/* The path of one of the memory's files or, for "", of its directory. */
MUST_USE status files_path(const struct memory_files *files, const char *name, char path[PATH_MAX],
                           struct error *error);
/* Makes the directory durably, if it is absent. */
MUST_USE status files_make_directory(const struct memory_files *files, struct error *error);
/* Makes the renames and removals in the directory durable. */
MUST_USE status files_sync(const struct memory_files *files, struct error *error);
/* Durably removes the directory's files, the access file last, and then the directory. The caller
 * has already removed those of a rotation. */
MUST_USE status files_erase_directory(const struct memory_files *files, struct error *error);

/* `flags` are those of file_write. */
MUST_USE status files_write_record(const struct memory_files *files, const char *name,
                                   const ProtobufCMessage *record, unsigned flags,
                                   struct error *error);
/* Removes a file durably, and overwrites its content. Succeeds if it is absent. */
MUST_USE status files_erase(const struct memory_files *files, const char *name,
                            struct error *error);

/* Opens a volume and reads its meta record, or does neither. ERR_NOT_FOUND if it is absent. */
MUST_USE status files_open_volume(const struct memory_files *files, const char *name,
                                  struct volume **volume, Ismr__Meta **meta, struct error *error);
/* These three are volume_create, volume_rename and volume_remove for a name in the directory. None
 * is durable until files_sync. */
MUST_USE status files_create_volume(const struct memory_files *files, const char *name,
                                    struct volume **volume, struct error *error);
MUST_USE status files_rename_volume(const struct memory_files *files, struct volume *volume,
                                    const char *name, struct error *error);
MUST_USE status files_remove_volume(const struct memory_files *files, const char *name,
                                    struct error *error);
