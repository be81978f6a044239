/* Writes the tally: the counts and findings that `pplay emulate` reads once the program has ended.
 *
 * Each process makes a file in the folder that PPLAY_LAYER_TALLY names. The file begins with the
 * counters, which are mapped so that counting costs no system call. Each finding follows as a line
 * of tab-separated fields: kind, rule, problem, and each object's type, handle and name.
 *
 * A write can fail, as on a full disk, and the run must not pass then. So all processes also map
 * the folder's file "unwritten", which `pplay emulate` has already allocated. It holds one counter,
 * which is raised before each write and lowered again only if the write succeeds. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "report/finding.h"

/* The pointers lead to this process's own storage until the files are mapped. */
static _Atomic uint64_t private_counters[COUNTERS], private_unwritten;
static _Atomic uint64_t *counters = private_counters, *unwritten = &private_unwritten;
static int file = -1;
static bool unreachable;

static void *map_shared(int fd, size_t size)
{
    void *mapped =
        fd < 0 ? MAP_FAILED : mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    return mapped == MAP_FAILED ? NULL : mapped;
}

static void create_file(void)
{
    const char *folder = secure_getenv("PPLAY_LAYER_TALLY");
    if (!folder || !*folder)
        return;
    SCRATCH(scratch);
    int shared = open(scratch_print(&scratch, "%s/unwritten", folder), O_RDWR | O_CLOEXEC);
    unwritten = map_shared(shared, sizeof *unwritten) ?: &private_unwritten;
    if (shared >= 0)
        close(shared);

    ++*unwritten;
    file = mkostemp(scratch_print(&scratch, "%s/XXXXXX", folder), O_APPEND | O_CLOEXEC);
    const uint64_t zeros[COUNTERS] = {0};
    bool written = file >= 0 && write(file, zeros, sizeof zeros) == sizeof zeros;
    void *mapped = written ? map_shared(file, sizeof zeros) : NULL;
    if (mapped) {
        counters = mapped;
        --*unwritten;
        return;
    }
    /* If the folder is gone, either the run is over or `pplay emulate` will see that it is gone. */
    unreachable = unwritten == &private_unwritten && errno != ENOENT;
    say("cannot write in %s: %m; %s", folder,
        unreachable ? "let this process write there, or unset PPLAY_LAYER_TALLY to leave it out "
                      "of pplay emulate's count"
                    : "pplay emulate will not count this process");
}

bool open_tally(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, create_file);
    return !unreachable;
}

void count_one(Counter counter)
{
    counters[counter]++;
}

void add_to_tally(const Finding *finding)
{
    if (file < 0)
        return;
    SCRATCH(scratch);
    const char *kind = finding->muted                 ? "muted"
                       : finding->kind == BROKEN_RULE ? "violations"
                                                      : "unchecked";
    char *line = scratch_print(&scratch, "%s\t%s\t%s", kind, finding->rule, finding->problem);
    for (uint32_t i = 0; i < finding->object_count; i++) {
        const VkDebugUtilsObjectNameInfoEXT *object = &finding->objects[i];
        char *name = scratch_print(&scratch, "%s", object->pObjectName ? object->pObjectName : "");
        line = scratch_print(&scratch, "%s\t%s\t0x%" PRIx64 "\t%s", line,
                             object_type_name(object->objectType), object->objectHandle,
                             make_printable(name));
    }
    ++*unwritten;
    if (dprintf(file, "%s\n", line) < 0)
        say("cannot add to the tally of pplay emulate: %m");
    else
        --*unwritten;
}

uint64_t pplay_layer_protected_submit_count(void)
{
    return counters[COUNT_PROTECTED_SUBMITS];
}
