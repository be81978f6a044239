#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "report/finding.h"

#define LINE_CAPACITY 1024

typedef struct {
    char rule[128];
    uint64_t count;
} Repeats;

/* These belong to the process, like the counts of faults. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static char last_violation[LINE_CAPACITY];
static Repeats *repeats;
static uint32_t repeats_count;
static _Atomic uint64_t counts[2]; /* by Kind */

char *make_printable(char *text)
{
    for (char *letter = text; *letter; letter++)
        if ((unsigned char)*letter < ' ' || *letter == '\x7f')
            *letter = '?';
    return text;
}

void say(const char *format, ...)
{
    char line[LINE_CAPACITY];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    fprintf(stderr, LINE_PREFIX "%s\n", make_printable(line));
}

const char *object_type_name(VkObjectType type)
{
    switch (type) {
    case VK_OBJECT_TYPE_QUEUE: return "VkQueue";
    case VK_OBJECT_TYPE_COMMAND_BUFFER: return "VkCommandBuffer";
    case VK_OBJECT_TYPE_DEVICE_MEMORY: return "VkDeviceMemory";
    case VK_OBJECT_TYPE_BUFFER: return "VkBuffer";
    case VK_OBJECT_TYPE_IMAGE: return "VkImage";
    case VK_OBJECT_TYPE_QUERY_POOL: return "VkQueryPool";
    case VK_OBJECT_TYPE_PIPELINE: return "VkPipeline";
    case VK_OBJECT_TYPE_SWAPCHAIN_KHR: return "VkSwapchainKHR";
    default: return "object";
    }
}

static void add_object(Scratch *scratch, Finding *finding, const Object *object)
{
    const char *type = object_type_name(object->type);
    const char *name = object->name ? scratch_print(scratch, "%.200s", object->name) : NULL;
    const char *separator = finding->object_count ? ", " : ": ";
    finding->objects[finding->object_count++] =
        (VkDebugUtilsObjectNameInfoEXT){VK_STRUCTURE_TYPE_DEBUG_UTILS_OBJECT_NAME_INFO_EXT, NULL,
                                        object->type, object->handle, name};
    finding->line = make_printable(
        name ? scratch_print(scratch, "%s%s%s \"%s\"", finding->line, separator, type, name)
             : scratch_print(scratch, "%s%s%s 0x%" PRIx64, finding->line, separator, type,
                             object->handle));
}

/* A VUID may be given by its number alone. */
static bool is_muted(Scratch *scratch, const Settings *settings, const char *rule)
{
    const char *number = strncmp(rule, "VUID-", 5) == 0 ? strrchr(rule, '-') + 1 : rule;
    FOR_EACH_WORD (word, scratch, settings->message_id_filter) {
        if (strcmp(word, rule) == 0 || strcmp(word, number) == 0)
            return true;
    }
    return false;
}

static uint64_t count_repeat(const char *rule)
{
    for (uint32_t i = 0; i < repeats_count; i++)
        if (strcmp(repeats[i].rule, rule) == 0)
            return ++repeats[i].count;
    Repeats first = {.count = 1};
    snprintf(first.rule, sizeof first.rule, "%s", rule);
    APPEND(repeats, repeats_count, first);
    return 1;
}

static void append_to_log(const char *path, const char *line)
{
    FILE *log = fopen(path, "ae");
    if (log)
        fprintf(log, "%s\n", line);
    if (!log || fclose(log) != 0)
        say("cannot write to PPLAY_LAYER_LOG, %s: %m", path);
}

/* Counts the finding and prints it. Returns false, without printing, for a repeat beyond the
 * limit. */
static bool print(const Settings *settings, const Finding *finding)
{
    bool broken = finding->kind == BROKEN_RULE;
    /* A correct program may make an unchecked use in every frame. */
    uint32_t limit = broken ? settings->duplicate_message_limit : 1;
    pthread_mutex_lock(&lock);
    counts[finding->kind]++;
    if (broken)
        snprintf(last_violation, sizeof last_violation, "%s", finding->line);
    uint64_t repeat = count_repeat(finding->rule);
    bool shown = !limit || repeat <= limit;
    if (shown)
        say("%s", finding->line);
    if (shown && broken && settings->log[0])
        append_to_log(settings->log, finding->line);
    if (broken && limit && repeat == (uint64_t)limit + 1)
        say("%s has reached duplicate_message_limit; from here it is only counted", finding->rule);
    pthread_mutex_unlock(&lock);
    return shown;
}

bool report(Device *device, Kind kind, const char *rule, const char *problem,
            const void *const *records, size_t record_count)
{
    const Settings *settings = &device->instance->settings;
    SCRATCH(scratch);
    Finding finding = {
        .kind = kind,
        .muted = is_muted(&scratch, settings, rule),
        .rule = rule,
        .problem = problem,
        .line = scratch_print(&scratch, "%s %s: %s",
                              kind == BROKEN_RULE ? "VIOLATION" : "UNCHECKED", rule, problem),
        .objects = SCRATCH_ARRAY(&scratch, VkDebugUtilsObjectNameInfoEXT, record_count),
    };
    pthread_rwlock_rdlock(&device->objects.lock); /* another thread may be renaming one */
    for (size_t i = 0; i < record_count; i++)
        if (records[i])
            add_object(&scratch, &finding, records[i]);
    pthread_rwlock_unlock(&device->objects.lock);

    add_to_tally(&finding);
    if (finding.muted)
        return !settings->drop_work;
    bool stopped = print(settings, &finding) && notify_messengers(device->instance, &finding);
    if (kind == BROKEN_RULE && settings->stop_at_violation)
        abort();
    return !settings->drop_work && !stopped;
}

uint64_t pplay_layer_violation_count(void)
{
    return counts[BROKEN_RULE];
}

uint64_t pplay_layer_unchecked_count(void)
{
    return counts[UNCHECKED_USE];
}

size_t pplay_layer_last_violation(char *text, size_t capacity)
{
    pthread_mutex_lock(&lock);
    size_t length = (size_t)snprintf(text, capacity, "%s", last_violation);
    pthread_mutex_unlock(&lock);
    return length;
}
