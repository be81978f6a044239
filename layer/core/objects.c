#include "core/layer.h"

static Object **bucket_of(const ObjectTable *table, uint64_t handle)
{
    /* Handles are aligned pointers or small counters; the multiplication spreads both. */
    return &table->buckets[(handle * 0x9E3779B97F4A7C15u >> 32) % table->bucket_count];
}

static Object **link_to(const ObjectTable *table, VkObjectType type, uint64_t handle)
{
    Object **link = bucket_of(table, handle);
    while (*link && ((*link)->handle != handle || (*link)->type != type))
        link = &(*link)->next_in_bucket;
    return link;
}

static void insert(ObjectTable *table, Object *object)
{
    Object **bucket = bucket_of(table, object->handle);
    object->next_in_bucket = *bucket;
    *bucket = object;
}

static void resize(ObjectTable *table, size_t bucket_count)
{
    Object **old = table->buckets;
    size_t old_count = table->bucket_count;
    table->buckets = allocate_zeroed(bucket_count * sizeof *old);
    table->bucket_count = bucket_count;
    for (size_t i = 0; i < old_count; i++) {
        while (old[i]) {
            Object *object = old[i];
            old[i] = object->next_in_bucket;
            insert(table, object);
        }
    }
    free(old);
}

void objects_create(Device *device)
{
    pthread_rwlock_init(&device->objects.lock, NULL);
    resize(&device->objects, 256);
}

void objects_destroy(Device *device)
{
    ObjectTable *table = &device->objects;
    for (size_t i = 0; i < table->bucket_count; i++)
        while (table->buckets[i])
            object_remove(device, table->buckets[i]->type, table->buckets[i]->handle);
    free(table->buckets);
    pthread_rwlock_destroy(&table->lock);
}

void *object_add(Device *device, VkObjectType type, uint64_t handle, size_t size, Object *parent)
{
    ObjectTable *table = &device->objects;
    Object *object = allocate_zeroed(size);
    object->type = type;
    object->handle = handle;

    pthread_rwlock_wrlock(&table->lock);
    object->serial = ++table->last_serial;
    if (++table->count > table->bucket_count)
        resize(table, 2 * table->bucket_count);
    insert(table, object);
    if (parent) {
        object->next_sibling = parent->first_child;
        if (object->next_sibling)
            object->next_sibling->sibling_link = &object->next_sibling;
        object->sibling_link = &parent->first_child;
        parent->first_child = object;
    }
    pthread_rwlock_unlock(&table->lock);
    return object;
}

void *object_find(Device *device, VkObjectType type, uint64_t handle)
{
    pthread_rwlock_rdlock(&device->objects.lock);
    Object *object = *link_to(&device->objects, type, handle);
    pthread_rwlock_unlock(&device->objects.lock);
    return object;
}

void object_remove(Device *device, VkObjectType type, uint64_t handle)
{
    ObjectTable *table = &device->objects;
    pthread_rwlock_wrlock(&table->lock);
    Object **link = link_to(table, type, handle);
    Object *object = *link;
    if (object) {
        *link = object->next_in_bucket;
        table->count--;
        if (object->sibling_link)
            *object->sibling_link = object->next_sibling;
        if (object->next_sibling)
            object->next_sibling->sibling_link = object->sibling_link;
    }
    pthread_rwlock_unlock(&table->lock);
    if (!object)
        return;

    object_remove_children(device, object);
    if (object->release)
        object->release(device, object);
    free(object->name);
    free(object);
}

void object_remove_children(Device *device, Object *parent)
{
    while (parent && parent->first_child)
        object_remove(device, parent->first_child->type, parent->first_child->handle);
}
