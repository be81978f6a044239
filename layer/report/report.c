#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "core/layer.h"

#define LINE_CAPACITY 1024

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static uint64_t violation_count;
static char last_violation[LINE_CAPACITY];

/* Debug names and settings must not break the line or steer the terminal. */
static void make_printable(char *line)
{
    for (; *line; line++)
        if ((unsigned char)*line < ' ' || *line == '\x7f')
            *line = '?';
}

void say(const char *format, ...)
{
    char line[LINE_CAPACITY];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    make_printable(line);
    fprintf(stderr, "pplay layer: %s\n", line);
}

static const char *type_name(VkObjectType type)
{
    switch (type) {
    case VK_OBJECT_TYPE_QUEUE: return "VkQueue";
    case VK_OBJECT_TYPE_COMMAND_BUFFER: return "VkCommandBuffer";
    case VK_OBJECT_TYPE_DEVICE_MEMORY: return "VkDeviceMemory";
    case VK_OBJECT_TYPE_BUFFER: return "VkBuffer";
    case VK_OBJECT_TYPE_IMAGE: return "VkImage";
    case VK_OBJECT_TYPE_QUERY_POOL: return "VkQueryPool";
    case VK_OBJECT_TYPE_PIPELINE: return "VkPipeline";
    default: return "object";
    }
}

static void append_object(char *line, const char *separator, const Object *object)
{
    size_t used = strlen(line);
    const char *type = type_name(object->type);
    if (object->name)
        snprintf(line + used, LINE_CAPACITY - used, "%s%s \"%.200s\"", separator, type,
                 object->name);
    else
        snprintf(line + used, LINE_CAPACITY - used, "%s%s 0x%" PRIx64, separator, type,
                 object->handle);
}

static void append_to_log(const char *path, const char *line)
{
    FILE *log = fopen(path, "ae");
    if (log)
        fprintf(log, "%s\n", line);
    if (!log || fclose(log) != 0)
        say("cannot write to PPLAY_LAYER_LOG, %s: %m", path);
}

void report_violation(Device *device, const char *rule, const char *problem,
                      const void *const *objects, size_t object_count)
{
    char line[LINE_CAPACITY];
    snprintf(line, sizeof line, "VIOLATION %s: %s", rule, problem);
    const char *separator = ": ";
    pthread_rwlock_rdlock(&device->objects.lock); /* another thread may be renaming one */
    for (size_t i = 0; i < object_count; i++) {
        if (objects[i]) {
            append_object(line, separator, objects[i]);
            separator = ", ";
        }
    }
    pthread_rwlock_unlock(&device->objects.lock);
    make_printable(line);

    pthread_mutex_lock(&lock);
    violation_count++;
    strcpy(last_violation, line);
    say("%s", line);
    if (device->instance->settings.log[0])
        append_to_log(device->instance->settings.log, line);
    pthread_mutex_unlock(&lock);
}

uint64_t pplay_layer_violation_count(void)
{
    pthread_mutex_lock(&lock);
    uint64_t count = violation_count;
    pthread_mutex_unlock(&lock);
    return count;
}

size_t pplay_layer_last_violation(char *text, size_t capacity)
{
    pthread_mutex_lock(&lock);
    size_t length = (size_t)snprintf(text, capacity, "%s", last_violation);
    pthread_mutex_unlock(&lock);
    return length;
}
