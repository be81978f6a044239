/* Hands the layer's functions to the loader, and looks up those of the next layer or the driver. */
#include <stdio.h>

#include "core/aliases.h"
#include "core/layer.h"

/* clang-format off */
#define INSTANCE_TABLES(X) \
    X(instance) X(device_creation) X(extension) X(feature) X(memory_type) X(queue_family) \
    X(surface) X(resource_support) X(messenger)

#define DEVICE_TABLES(X) \
    X(device) X(name) X(memory) X(resource) X(requirement) X(binding) X(queue) X(queue_call) \
    X(submit) X(lost_device) X(swapchain) X(zero_layout) X(timeline) X(pipeline) \
    X(command_buffer) X(transfer) X(query) X(render_pass) X(attachment) X(descriptor_set) \
    X(descriptor_update) X(bound_state) X(draw) X(imitated_gpu) \
    X(fixed_function) X(unchecked) X(sharing) X(output)
/* clang-format on */

#define DECLARE_TABLE(subject) extern const Hook subject##_hooks[];
#define LIST_TABLE(subject) subject##_hooks,
INSTANCE_TABLES(DECLARE_TABLE)
DEVICE_TABLES(DECLARE_TABLE)
static const Hook *const instance_tables[] = {INSTANCE_TABLES(LIST_TABLE) NULL};
static const Hook *const device_tables[] = {DEVICE_TABLES(LIST_TABLE) NULL};

static pthread_rwlock_t keyed_lock = PTHREAD_RWLOCK_INITIALIZER;
static Keyed *keyed_records;

void keyed_add(Keyed *record, const void *dispatchable)
{
    pthread_rwlock_wrlock(&keyed_lock);
    *record = (Keyed){*(void *const *)dispatchable, keyed_records};
    keyed_records = record;
    pthread_rwlock_unlock(&keyed_lock);
}

void keyed_remove(Keyed *record)
{
    pthread_rwlock_wrlock(&keyed_lock);
    Keyed **link = &keyed_records;
    while (*link != record)
        link = &(*link)->next;
    *link = record->next;
    pthread_rwlock_unlock(&keyed_lock);
}

static void *keyed_find(const void *dispatchable)
{
    pthread_rwlock_rdlock(&keyed_lock);
    Keyed *record = keyed_records;
    while (record && record->key != *(void *const *)dispatchable)
        record = record->next;
    pthread_rwlock_unlock(&keyed_lock);
    return record;
}

Instance *instance_of(const void *dispatchable)
{
    return keyed_find(dispatchable);
}

Device *device_of(const void *dispatchable)
{
    return keyed_find(dispatchable);
}

static PFN_vkVoidFunction find_hook(const Hook *const *tables, const char *name)
{
    const Aliases *aliases = aliases_of(name);
    for (; *tables; tables++)
        for (const Hook *hook = *tables; hook->name; hook++)
            if (aliases ? strstr(hook->name, aliases->stem) && aliases_of(hook->name) == aliases
                        : strcmp(hook->name, name) == 0)
                return hook->function;
    return NULL;
}

/* Asks the next layer for a function by each of its names. With a null `device` it asks the
 * instance. An extension's name is tried first, because it exists only if the program enabled that
 * extension, while the core name may exist for a version that the program did not ask for. */
static PFN_vkVoidFunction next_by_any_name(const Instance *instance, const Device *device,
                                           const char *name)
{
    const Aliases only = {name, {""}}, *aliases = aliases_of(name) ?: &only;
    PFN_vkVoidFunction function = NULL;
    for (const char *const *suffix = aliases->suffixes; *suffix && !function; suffix++) {
        char alias[128];
        snprintf(alias, sizeof alias, "%s%s", aliases->stem, *suffix);
        function = device ? device->next_address(device->handle, alias)
                          : instance->next_address(instance->handle, alias);
    }
    return function;
}

static PFN_vkVoidFunction next_instance_function(const Instance *instance, const char *name,
                                                 uint32_t api_version)
{
    PFN_vkVoidFunction function =
        api_version >= VK_API_VERSION_1_1 ? instance->next_address(instance->handle, name) : NULL;
    return function ? function : next_by_any_name(instance, NULL, name);
}

void load_instance_functions(Instance *instance, uint32_t api_version)
{
#define LOAD(name) \
    instance->next.name = (PFN_vk##name)next_instance_function(instance, "vk" #name, api_version);
    INSTANCE_FUNCTIONS(LOAD)
#undef LOAD
}

static PFN_vkVoidFunction next_device_function(const Device *device, const char *name)
{
    PFN_vkVoidFunction function = next_by_any_name(device->instance, device, name);
    /* VK_EXT_debug_utils is an instance extension, and older loaders serve it only as one. */
    return !function && strstr(name, "DebugUtils") ? next_by_any_name(device->instance, NULL, name)
                                                   : function;
}

void load_device_functions(Device *device)
{
#define LOAD(name) device->next.name = (PFN_vk##name)next_device_function(device, "vk" #name);
    DEVICE_FUNCTIONS(LOAD)
#undef LOAD
}

static PFN_vkVoidFunction GetDeviceProcAddr(VkDevice handle, const char *name)
{
    if (strcmp(name, "vkGetDeviceProcAddr") == 0)
        return (PFN_vkVoidFunction)GetDeviceProcAddr;
    PFN_vkVoidFunction next = device_of(handle)->next_address(handle, name);
    PFN_vkVoidFunction hook = next ? find_hook(device_tables, name) : NULL;
    return hook ? hook : next;
}

static PFN_vkVoidFunction GetPhysicalDeviceProcAddr(VkInstance handle, const char *name)
{
    PFN_vkVoidFunction hook =
        strstr(name, "PhysicalDevice") ? find_hook(instance_tables, name) : NULL;
    PFN_GetPhysicalDeviceProcAddr next = instance_of(handle)->next_physical_address;
    return hook || !next ? hook : next(handle, name);
}

static PFN_vkVoidFunction GetInstanceProcAddr(VkInstance handle, const char *name)
{
    if (strcmp(name, "vkGetInstanceProcAddr") == 0)
        return (PFN_vkVoidFunction)GetInstanceProcAddr;
    if (strcmp(name, "vkGetDeviceProcAddr") == 0)
        return (PFN_vkVoidFunction)GetDeviceProcAddr;
    if (strcmp(name, "vk_layerGetPhysicalDeviceProcAddr") == 0)
        return (PFN_vkVoidFunction)GetPhysicalDeviceProcAddr;
    PFN_vkVoidFunction hook = find_hook(instance_tables, name);
    const Instance *instance = handle && !hook ? instance_of(handle) : NULL;
    if (!instance)
        return hook;
    PFN_vkVoidFunction next = instance->next_address(handle, name);
    hook = next ? find_hook(device_tables, name) : NULL;
    return hook ? hook : next;
}

void skip_own_instance_link(VkLayerInstanceLink *chain)
{
    for (; chain; chain = chain->pNext)
        if (chain->pfnNextGetInstanceProcAddr == GetInstanceProcAddr)
            *chain = *chain->pNext;
}

void skip_own_device_link(VkLayerDeviceLink *chain)
{
    for (; chain; chain = chain->pNext)
        if (chain->pfnNextGetDeviceProcAddr == GetDeviceProcAddr)
            *chain = *chain->pNext;
}

__attribute__((visibility("default"))) VkResult
vkNegotiateLoaderLayerInterfaceVersion(VkNegotiateLayerInterface *interface)
{
    if (interface->loaderLayerInterfaceVersion < 2)
        return VK_ERROR_INITIALIZATION_FAILED;
    interface->loaderLayerInterfaceVersion = 2;
    interface->pfnGetInstanceProcAddr = GetInstanceProcAddr;
    interface->pfnGetDeviceProcAddr = GetDeviceProcAddr;
    interface->pfnGetPhysicalDeviceProcAddr = GetPhysicalDeviceProcAddr;
    return VK_SUCCESS;
}
