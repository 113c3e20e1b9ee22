/* Chance, time and threads, made repeatable. The linker's --wrap sends the project's calls here. */
#include <sodium.h>
#include <time.h>

#include "tests/fuzz/fuzz.h"

static uint64_t stream, draws, clock_ns;

static void draw(void *out, size_t size)
{
    uint8_t seed[randombytes_SEEDBYTES] = {0};
    store64(seed, stream);
    store64(seed + 8, draws++);
    randombytes_buf_deterministic(out, size, seed);
}

static uint32_t draw_word(void)
{
    uint32_t word;
    draw(&word, sizeof word);
    return word;
}

void world_reset(uint64_t seed)
{
    static randombytes_implementation chance = {.random = draw_word, .buf = draw};
    REQUIRE(randombytes_set_implementation(&chance) == 0 && sodium_init() >= 0);
    stream = seed;
    draws = 0;
    clock_ns = UINT64_C(1) << 50;
}

void world_advance(uint64_t milliseconds)
{
    clock_ns += milliseconds * 1000000;
}

WRAP(uint64_t, uv_hrtime, (void))
{
    return clock_ns;
}

WRAP(int, clock_gettime, (clockid_t clock, struct timespec *now))
{
    (void)clock;
    *now = (struct timespec){(time_t)(clock_ns / 1000000000), (long)(clock_ns % 1000000000)};
    return 0;
}

WRAP(time_t, time, (time_t * out))
{
    REQUIRE(!out);
    return 1800000000;
}

WRAP(void, uv_sleep, (unsigned milliseconds))
{
    world_advance(milliseconds);
}

WRAP(int, usleep, (useconds_t microseconds))
{
    world_advance(microseconds / 1000);
    return 0;
}

WRAP(unsigned, uv_available_parallelism, (void))
{
    return 1;
}

/* These take the C library's place, for SQLite too. */
int fsync(int fd)
{
    return fd < 0 ? -1 : 0;
}

int fdatasync(int fildes)
{
    return fsync(fildes);
}
