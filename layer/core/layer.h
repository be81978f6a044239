/* The layer's records of instances and devices.
 *
 * The layer removes every protected flag before a call reaches the driver, and enforces the rules
 * itself. So the driver never sees a protected object. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <vulkan/vk_layer.h>

#include "core/chain.h"
#include "core/dispatch.h"
#include "core/objects.h"
#include "include/pplay_layer.h"
#include "report/report.h"
#include "settings/settings.h"
#include "memory/memory_types.h"

/* Finds a record from a dispatchable handle. The loader gives an instance and its physical devices
 * one dispatch key, and a device and its queues and command buffers another. */
typedef struct Keyed {
    void *key;
    struct Keyed *next;
} Keyed;

typedef struct Instance {
    Keyed keyed;
    VkInstance handle;
    PFN_vkGetInstanceProcAddr next_address;
    PFN_GetPhysicalDeviceProcAddr next_physical_address;
    InstanceDispatch next;
    InstanceDispatch below_display; /* see imitated_display.h */
    Settings settings;
} Instance;

/* The emulated features. */
typedef struct {
    bool protected_memory, pipeline_flags, zero_init;
} Features;

struct Device {
    Keyed keyed;
    VkDevice handle;
    VkPhysicalDevice physical;
    const Instance *instance;
    PFN_vkGetDeviceProcAddr next_address;
    PFN_vkSetDeviceLoaderData set_loader_data;
    DeviceDispatch next;
    Features enabled;
    bool imageless_framebuffers, maintenance9; /* features of the driver that the program enabled */
    uint32_t submit_delay_us;
    atomic_bool lost;
    MemoryTypes memory;
    _Atomic VkDeviceSize protected_bytes;
    atomic_bool protected_address_taken;
    VkBuffer zeros; /* made and used by clears.c, as is the next */
    VkImage sink;
    struct Queues *queues;
    struct ImitatedGpu *gpu; /* NULL unless the settings ask for it */
    ObjectTable objects;
    pthread_mutex_t descriptor_lock; /* update-after-bind descriptors may change during a submit */
};

void keyed_add(Keyed *record, const void *dispatchable);
void keyed_remove(Keyed *record);
Instance *instance_of(const void *dispatchable);
Device *device_of(const void *dispatchable);

/* A program may name the layer while its implicit manifest is enabled too, which puts the layer in
 * the loader's chain twice. These remove the second occurrence. */
void skip_own_instance_link(VkLayerInstanceLink *chain);
void skip_own_device_link(VkLayerDeviceLink *chain);

void load_instance_functions(Instance *instance, uint32_t api_version);
void load_device_functions(Device *device);

static inline bool has_profile(const Instance *instance, Profile profile)
{
    return instance->settings.profile & profile;
}

/* Defines the hook of a vkDestroy function whose object the layer tracks. The record is removed
 * first, because the driver may give the same handle to another thread as soon as it is free. */
#define DESTROY_HOOK(name, Type, object_type) \
    static void name(VkDevice handle, Type object, const VkAllocationCallbacks *allocator) \
    { \
        Device *device = device_of(handle); \
        object_remove(device, object_type, ID(object)); \
        device->next.name(handle, object, allocator); \
    }
