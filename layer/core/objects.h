/* A table of the layer's records of Vulkan objects, keyed by type and handle.
 *
 * The table is thread-safe. A record needs no lock of its own, since Vulkan already forbids
 * changing or destroying an object while another thread uses it. */
#pragma once

#include <pthread.h>
#include <stdbool.h>

#include "core/newer_vulkan.h"

#define ID(handle) ((uint64_t)(handle))

typedef struct Device Device;

/* The first member of every record. */
typedef struct Object {
    VkObjectType type;
    uint64_t handle;
    uint64_t serial; /* unique, whereas a driver reuses the handle of a destroyed object */
    bool protected;
    char *name;
    void (*release)(Device *, struct Object *); /* frees what the record owns; may be NULL */
    struct Object *next_in_bucket;
    struct Object *first_child, *next_sibling, **sibling_link;
} Object;

/* Names an object that may be destroyed before the reference is followed. */
typedef struct {
    VkObjectType type;
    uint64_t handle;
} Reference;

typedef struct {
    pthread_rwlock_t lock;
    Object **buckets;
    size_t bucket_count, count;
    uint64_t last_serial;
} ObjectTable;

void objects_create(Device *device);
void objects_destroy(Device *device);

/* Returns a zeroed record of `size` bytes. It is removed with its parent, if it has one. */
void *object_add(Device *device, VkObjectType type, uint64_t handle, size_t size, Object *parent);
void *object_find(Device *device, VkObjectType type, uint64_t handle);
void object_remove(Device *device, VkObjectType type, uint64_t handle);
void object_remove_children(Device *device, Object *parent);

#define FIND(device, type, handle) object_find(device, VK_OBJECT_TYPE_##type, ID(handle))
#define REFERENCE(type, handle) ((Reference){VK_OBJECT_TYPE_##type, ID(handle)})

static inline bool is_protected(const Object *object)
{
    return object && object->protected;
}
