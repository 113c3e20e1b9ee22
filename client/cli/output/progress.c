#include "client/cli/output/progress.h"

#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#include "client/cli/output/text.h"
#include "client/cli/process.h"

#define FIRST_DELAY 0.3
#define INTERVAL 0.1
#define BAR_CELLS 20

static struct {
    bool disabled, shown;
    double due; /* when to draw next; 0 before the first report */
    char task[32];
    double started;      /* when this task first reported */
    uint64_t base, done; /* the bytes done at its first report, and at its latest */
} bar;

static double seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static void describe(char *text, size_t size, const ismr_progress *progress, double elapsed)
{
    double rate = elapsed >= INTERVAL ? (double)(progress->done - bar.base) / elapsed : 0;
    char speed[40] = "", left[40] = "";
    if (rate >= 1)
        snprintf(speed, sizeof speed, ", %s/s", SIZE_TEXT((uint64_t)rate));
    if (rate >= 1 && progress->total > progress->done) {
        double wait = (double)(progress->total - progress->done) / rate + 0.5;
        unsigned whole = wait < 1e9 ? (unsigned)wait : 1000000000;
        if (whole >= 3600)
            snprintf(left, sizeof left, ", %u h %02u min left", whole / 3600, whole / 60 % 60);
        else
            snprintf(left, sizeof left, ", %u:%02u left", whole / 60, whole % 60);
    }
    if (progress->total > 0)
        snprintf(text, size, "of %s%s%s", SIZE_TEXT(progress->total), speed, left);
    else if (progress->done > 0)
        snprintf(text, size, "%s%s", SIZE_TEXT(progress->done), speed);
    else
        snprintf(text, size, "for %.0f s", elapsed);
}

static void draw(const ismr_progress *progress, double elapsed)
{
    struct winsize window = {0};
    ioctl(STDERR_FILENO, TIOCGWINSZ, &window);
    int width = window.ws_col > 0 ? window.ws_col - 1 : 79;

    char figures[120], gauge[BAR_CELLS + 20] = "", line[240];
    describe(figures, sizeof figures, progress, elapsed);
    if (progress->total > 0) {
        double part =
            progress->done < progress->total ? (double)progress->done / (double)progress->total : 1;
        char cells[BAR_CELLS + 1] = "";
        memset(cells, '#', (size_t)(part * BAR_CELLS));
        if (width >= 79)
            snprintf(gauge, sizeof gauge, "[%-*s] %3d%% ", BAR_CELLS, cells, (int)(part * 100));
        else
            snprintf(gauge, sizeof gauge, "%3d%% ", (int)(part * 100));
    }
    snprintf(line, sizeof line, "%s %s%s", bar.task, gauge, figures);
    fprintf(stderr, "\r%.*s\033[K", width, line);
    fflush(stderr);
    bar.shown = true;
}

static bool in_background(void)
{
    pid_t foreground = tcgetpgrp(STDERR_FILENO);
    return foreground > 0 && foreground != getpgrp();
}

int progress_update(void *context, const ismr_progress *progress)
{
    (void)context;
    double now = seconds();
    if (bar.due == 0) {
        bar.due = now + FIRST_DELAY;
        bar.disabled |= !is_screen(stderr);
    }
    if (strncmp(bar.task, progress->task, sizeof bar.task - 1) != 0 || progress->done < bar.done) {
        snprintf(bar.task, sizeof bar.task, "%s", progress->task);
        bar.started = now;
        bar.base = progress->done;
    }
    bar.done = progress->done;
    if (!bar.disabled && now >= bar.due) {
        bar.due = now + INTERVAL;
        if (!in_background())
            draw(progress, now - bar.started);
    }
    return process_interrupted();
}

void progress_hide(void)
{
    if (bar.shown) {
        fputs("\r\033[K", stderr);
        fflush(stderr);
    }
    bar.shown = false;
}

void progress_disable(void)
{
    progress_hide();
    bar.disabled = true;
}
