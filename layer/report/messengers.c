/* Delivers findings to the program's VK_EXT_debug_utils callbacks, as validation does. */
#include "report/finding.h"

typedef struct {
    const Instance *instance;
    VkDebugUtilsMessengerEXT handle;
    VkDebugUtilsMessengerCreateInfoEXT info;
} Messenger;

/* Held during a callback, so that none is running once its messenger is destroyed. */
static pthread_mutex_t lock = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
static Messenger *messengers;
static uint32_t messenger_count;

/* FNV-1a, so that a rule keeps its number from one release to the next. */
static int32_t message_id(const char *rule)
{
    uint32_t hash = 2166136261u;
    for (; *rule; rule++)
        hash = (hash ^ (unsigned char)*rule) * 16777619u;
    return (int32_t)hash;
}

bool notify_messengers(const Instance *instance, const Finding *finding)
{
    const VkDebugUtilsMessageTypeFlagsEXT type = VK_DEBUG_UTILS_MESSAGE_TYPE_VALIDATION_BIT_EXT;
    VkDebugUtilsMessageSeverityFlagBitsEXT severity =
        finding->kind == BROKEN_RULE ? VK_DEBUG_UTILS_MESSAGE_SEVERITY_ERROR_BIT_EXT
                                     : VK_DEBUG_UTILS_MESSAGE_SEVERITY_WARNING_BIT_EXT;
    SCRATCH(scratch);
    VkDebugUtilsMessengerCallbackDataEXT data = {
        .sType = VK_STRUCTURE_TYPE_DEBUG_UTILS_MESSENGER_CALLBACK_DATA_EXT,
        .pMessageIdName = finding->rule,
        .messageIdNumber = message_id(finding->rule),
        .pMessage = scratch_print(&scratch, LINE_PREFIX "%s", finding->line),
        .objectCount = finding->object_count,
        .pObjects = finding->objects,
    };
    bool stopped = false;
    pthread_mutex_lock(&lock);
    for (uint32_t i = 0; i < messenger_count; i++) {
        const VkDebugUtilsMessengerCreateInfoEXT *info = &messengers[i].info;
        if (messengers[i].instance == instance && info->messageSeverity & severity &&
            info->messageType & type)
            stopped |= info->pfnUserCallback(severity, type, &data, info->pUserData);
    }
    pthread_mutex_unlock(&lock);
    return stopped;
}

void forget_messengers(const Instance *instance, VkDebugUtilsMessengerEXT handle)
{
    pthread_mutex_lock(&lock);
    uint32_t kept = 0;
    for (uint32_t i = 0; i < messenger_count; i++)
        if (messengers[i].instance != instance || (handle && messengers[i].handle != handle))
            messengers[kept++] = messengers[i];
    messenger_count = kept;
    pthread_mutex_unlock(&lock);
}

static VkResult CreateDebugUtilsMessengerEXT(VkInstance handle,
                                             const VkDebugUtilsMessengerCreateInfoEXT *info,
                                             const VkAllocationCallbacks *allocator,
                                             VkDebugUtilsMessengerEXT *created)
{
    const Instance *instance = instance_of(handle);
    VkResult result = instance->next.CreateDebugUtilsMessengerEXT(handle, info, allocator, created);
    if (result == VK_SUCCESS) {
        pthread_mutex_lock(&lock);
        APPEND(messengers, messenger_count, (Messenger){instance, *created, *info});
        pthread_mutex_unlock(&lock);
    }
    return result;
}

static void DestroyDebugUtilsMessengerEXT(VkInstance handle, VkDebugUtilsMessengerEXT messenger,
                                          const VkAllocationCallbacks *allocator)
{
    const Instance *instance = instance_of(handle);
    if (messenger)
        forget_messengers(instance, messenger);
    instance->next.DestroyDebugUtilsMessengerEXT(handle, messenger, allocator);
}

const Hook messenger_hooks[] = {
    HOOK(CreateDebugUtilsMessengerEXT),
    HOOK(DestroyDebugUtilsMessengerEXT),
    END_OF_HOOKS,
};
