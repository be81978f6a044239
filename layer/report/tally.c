/* What `pplay emulate` reads when the program has ended, however it ended.
 *
 * Each process makes a file in the folder that PPLAY_LAYER_TALLY names. It begins with the
 * counters, which are mapped so that counting costs no system call. Each finding follows as a line
 * of fields between tabs: kind, rule, problem, and each object's type, handle and name. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "report/finding.h"

static _Atomic uint64_t private_counters[COUNTERS];
static _Atomic uint64_t *counters = private_counters;
static int file = -1;

static void create_file(void)
{
    const char *folder = secure_getenv("PPLAY_LAYER_TALLY");
    if (!folder || !*folder)
        return;
    SCRATCH(scratch);
    file = mkostemp(scratch_print(&scratch, "%s/XXXXXX", folder), O_APPEND | O_CLOEXEC);
    const uint64_t zeros[COUNTERS] = {0};
    void *mapped = file >= 0 && write(file, zeros, sizeof zeros) == sizeof zeros
                       ? mmap(NULL, sizeof zeros, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0)
                       : MAP_FAILED;
    if (mapped == MAP_FAILED)
        say("cannot write in %s: %m; pplay emulate will not count this process", folder);
    else
        counters = mapped;
}

void open_tally(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, create_file);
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
    if (dprintf(file, "%s\n", line) < 0)
        say("cannot add to the tally of pplay emulate: %m");
}

uint64_t pplay_layer_protected_submit_count(void)
{
    return counters[COUNT_PROTECTED_SUBMITS];
}
