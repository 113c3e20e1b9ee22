/* vectors SECTION: reads the inputs of one test vector, and prints the outputs that the library
 * computes from them. `vectors list` prints the sections that it knows, and the library's schemes.
 * tests/vectors/product.py runs it. */
#include <string.h>

#include <sodium.h>

#include "common/base/bytes.h"
#include "common/pir/pir.h"
#include "common/ue/ue.h"
#include "tests/vectors/library/connections.h"
#include "tests/vectors/library/home.h"
#include "tests/vectors/library/objects.h"
#include "tests/vectors/library/schemes.h"
#include "tests/vectors/library/stores.h"
#include "tests/vectors/library/tables.h"
#include "tests/vectors/library/workers.h"

static const struct section *const lists[] = {connection_sections, scheme_sections, home_sections,
                                              store_sections,      object_sections, table_sections,
                                              worker_sections};

static void list(json_t *out)
{
    json_t *names = put_list(out, "sections");
    for (size_t i = 0; i < COUNT_OF(lists); i++)
        for (const struct section *section = lists[i]; section->name; section++)
            json_array_append_new(names, json_string(section->name));
    names = put_list(out, "encryption");
    for (size_t i = 0; ue_scheme_at(i); i++)
        json_array_append_new(names, json_string(ue_scheme_at(i)->name));
    /* Retrieval schemes can only be found by id, so this tries more ids than there will be. */
    names = put_list(out, "retrieval");
    for (uint32_t id = 0; id <= UINT16_MAX; id++)
        if (pir_scheme_by_id(id))
            json_array_append_new(names, json_string(pir_scheme_by_id(id)->name));
}

static const struct section *find(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(lists); i++)
        for (const struct section *section = lists[i]; section->name; section++)
            if (strcmp(section->name, name) == 0)
                return section;
    return NULL;
}

static void compute(const struct section *section, const json_t *in, json_t *out)
{
    struct error error = {0};
    insist(section, "the section's name");
    status result = section->compute(in, out, &error);
    if (result == OK)
        return;
    /* An absent file or a failed write is a fault of the test, and no refusal of its inputs. */
    insist(result != ERR_NOT_FOUND && result != ERR_UNAVAILABLE, error.message);
    json_object_clear(out);
    put(out, "refused", json_true());
}

int main(int argc, char **argv)
{
    insist(argc == 2 && sodium_init() >= 0, "usage: vectors SECTION < INPUTS");
    json_t *in = json_loadf(stdin, 0, NULL), *out = json_object();
    insist(in && out, "the inputs");
    if (strcmp(argv[1], "list") == 0)
        list(out);
    else
        compute(find(argv[1]), in, out);
    insist(json_dumpf(out, stdout, 0) == 0, "standard output");
    json_decref(in);
    json_decref(out);
    return EXIT_SUCCESS;
}
