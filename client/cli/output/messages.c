#include "client/cli/output/messages.h"

#include <stdarg.h>

#include "client/cli/output/progress.h"
#include "client/cli/output/text.h"
#include "client/cli/process.h"

static bool complained;

__attribute__((format(printf, 2, 0))) static void tell(enum style look, const char *format,
                                                       va_list arguments)
{
    char message[4096];
    vsnprintf(message, sizeof message, format, arguments);
    progress_hide();
    fflush(stdout);
    fprintf(stderr, "%sismr:%s ", style(stderr, look), style(stderr, PLAIN));
    print_name(stderr, message);
    fputc('\n', stderr);
}

void say(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    tell(BOLD, format, arguments);
    va_end(arguments);
}

void complain(const char *format, ...)
{
    complained = true;
    if (process_interrupted())
        return;
    va_list arguments;
    va_start(arguments, format);
    tell(RED, format, arguments);
    va_end(arguments);
}

ismr_result fail_quietly(ismr_result result)
{
    complained = true;
    return result;
}

bool has_complained(void)
{
    return complained;
}
