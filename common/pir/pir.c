#include "common/pir/pir.h"

#include <stdio.h>
#include <string.h>

/* The default is the first scheme that can hide a query on the daemons at hand. So a new scheme
 * goes at the end, or earlier releases could no longer read a table published with the default. */
static const struct pir_scheme *const schemes[] = {
    &pir_shamir, &pir_lwe, &pir_ldc, &pir_rlwe, &pir_dpf,
};

const struct pir_scheme *pir_scheme_by_id(uint32_t id)
{
    for (size_t i = 0; i < COUNT_OF(schemes); i++)
        if (schemes[i]->id == id)
            return schemes[i];
    return NULL;
}

const struct pir_scheme *pir_scheme_by_name(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(schemes); i++)
        if (strcmp(schemes[i]->name, name) == 0)
            return schemes[i];
    return NULL;
}

const struct pir_scheme *pir_scheme_default(unsigned servers)
{
    size_t i = 0;
    while (i + 1 < COUNT_OF(schemes) && !pir_can_hide(schemes[i], servers))
        i++;
    return schemes[i];
}

const struct pir_scheme *pir_scheme_hintless(void)
{
    return &pir_rlwe;
}

const char *pir_scheme_names(char text[PIR_NAMES_BYTES], bool uncoded)
{
    const char *names[COUNT_OF(schemes)];
    size_t count = 0;
    for (size_t i = 0; i < COUNT_OF(schemes); i++)
        if (!uncoded || !schemes[i]->code)
            names[count++] = schemes[i]->name;
    text[0] = '\0';
    for (size_t i = 0; i < count; i++) {
        size_t used = strlen(text);
        const char *separator = i == 0 ? "" : i + 1 < count ? ", " : " or ";
        snprintf(text + used, PIR_NAMES_BYTES - used, "%s%s", separator, names[i]);
    }
    return text;
}
