#include "tests/unit/gateway/protocol_support.h"

#include <stdio.h>

const struct access_keys example_keys = {"AKIAIOSFODNN7EXAMPLE",
                                         "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY"};

void request_from(struct request *request, const char *head)
{
    char copy[2048], *rest = copy;
    ck_assert_int_lt(snprintf(copy, sizeof copy, "%s", head), sizeof copy);
    const char *method = strsep(&rest, " "), *target = strsep(&rest, "\n");
    ASSERT_OK(request_parse(request, method, target, &err));
    for (char *value; (value = strsep(&rest, "\n"));) {
        const char *name = strsep(&value, ":");
        if (value)
            ASSERT_OK(request_add_header(request, name, value, &err));
    }
}

const char *replaced(const char *text, const char *from, const char *to)
{
    static char result[2048];
    const char *at = strstr(text, from);
    ck_assert_msg(at, "there is no %s", from);
    ck_assert_int_lt(
        snprintf(result, sizeof result, "%.*s%s%s", (int)(at - text), text, to, at + strlen(from)),
        sizeof result);
    return result;
}

const char *verdict(status result)
{
    return result == OK ? "OK" : refusal_of(&err).code;
}
