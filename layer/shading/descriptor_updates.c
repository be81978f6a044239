/* Follows descriptor writes, copies and update templates. */
#include "memory/resources.h"
#include "shading/descriptors.h"

/* Walks the slots from one array element on, and continues into the following bindings as an update
 * does. */
typedef struct {
    Descriptors *descriptors;
    Binding *binding;
    uint32_t element;
} Cursor;

static Cursor cursor_at(Descriptors *descriptors, uint32_t binding, uint32_t element)
{
    Binding *found = find_binding(descriptors, binding);
    return (Cursor){descriptors, found && found->count ? found : NULL, element};
}

static Slot *next_slot(Cursor *cursor)
{
    if (!cursor->binding)
        return NULL;
    const Binding *end = cursor->descriptors->bindings + cursor->descriptors->binding_count;
    while (cursor->binding < end && cursor->element >= cursor->binding->count)
        cursor->element -= cursor->binding++->count;
    if (cursor->binding == end)
        return NULL;
    return &cursor->descriptors->slots[cursor->binding->first_slot + cursor->element++];
}

static void store(Cursor *cursor, Slot value)
{
    Slot *slot = next_slot(cursor);
    if (!slot)
        return;
    cursor->binding->protected_count += value.protected - slot->protected;
    cursor->binding->unprotected_writable_count +=
        (value.writable && !value.protected) - (slot->writable && !slot->protected);
    *slot = value;
}

typedef enum { NO_RESOURCE, IMAGE_INFO, BUFFER_INFO, BUFFER_VIEW } Source;

static Source source_of(VkDescriptorType type)
{
    switch (type) {
    case VK_DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER:
    case VK_DESCRIPTOR_TYPE_SAMPLED_IMAGE:
    case VK_DESCRIPTOR_TYPE_STORAGE_IMAGE:
    case VK_DESCRIPTOR_TYPE_INPUT_ATTACHMENT:
    case VK_DESCRIPTOR_TYPE_SAMPLE_WEIGHT_IMAGE_QCOM:
    case VK_DESCRIPTOR_TYPE_BLOCK_MATCH_IMAGE_QCOM: return IMAGE_INFO;
    case VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER:
    case VK_DESCRIPTOR_TYPE_STORAGE_BUFFER:
    case VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER_DYNAMIC:
    case VK_DESCRIPTOR_TYPE_STORAGE_BUFFER_DYNAMIC: return BUFFER_INFO;
    case VK_DESCRIPTOR_TYPE_UNIFORM_TEXEL_BUFFER:
    case VK_DESCRIPTOR_TYPE_STORAGE_TEXEL_BUFFER: return BUFFER_VIEW;
    default: return NO_RESOURCE;
    }
}

/* Template data need not be aligned, hence memcpy. */
static Slot read_slot(Device *device, VkDescriptorType type, const char *data)
{
    Source source = source_of(type);
    if (source == NO_RESOURCE)
        return (Slot){.written = true};
    uint64_t handle;
    memcpy(&handle, data + (source == IMAGE_INFO ? offsetof(VkDescriptorImageInfo, imageView) : 0),
           sizeof handle);
    Reference resource = source == BUFFER_INFO
                             ? REFERENCE(BUFFER, handle)
                             : viewed_resource(device,
                                               source == IMAGE_INFO ? VK_OBJECT_TYPE_IMAGE_VIEW
                                                                    : VK_OBJECT_TYPE_BUFFER_VIEW,
                                               handle);
    Object *object = object_find(device, resource.type, resource.handle);
    bool storage = type == VK_DESCRIPTOR_TYPE_STORAGE_IMAGE ||
                   type == VK_DESCRIPTOR_TYPE_STORAGE_BUFFER ||
                   type == VK_DESCRIPTOR_TYPE_STORAGE_BUFFER_DYNAMIC ||
                   type == VK_DESCRIPTOR_TYPE_STORAGE_TEXEL_BUFFER;
    if (!object)
        return (Slot){.written = !handle};
    if (storage)
        note_possible_zeros(device, object);
    return (Slot){resource, object->serial, true, object->protected, storage};
}

static void apply_entry(Device *device, Descriptors *descriptors,
                        const VkDescriptorUpdateTemplateEntry *entry, const void *data)
{
    Cursor cursor = cursor_at(descriptors, entry->dstBinding, entry->dstArrayElement);
    for (uint32_t i = 0; cursor.binding && i < entry->descriptorCount; i++)
        store(&cursor, read_slot(device, entry->descriptorType,
                                 (const char *)data + entry->offset + i * entry->stride));
}

void apply_write(Device *device, Descriptors *descriptors, const VkWriteDescriptorSet *write)
{
    const struct {
        const void *data;
        size_t stride;
    } arrays[] = {
        [NO_RESOURCE] = {write, 0},
        [IMAGE_INFO] = {write->pImageInfo, sizeof *write->pImageInfo},
        [BUFFER_INFO] = {write->pBufferInfo, sizeof *write->pBufferInfo},
        [BUFFER_VIEW] = {write->pTexelBufferView, sizeof *write->pTexelBufferView},
    };
    Source source = source_of(write->descriptorType);
    VkDescriptorUpdateTemplateEntry entry = {write->dstBinding,
                                             write->dstArrayElement,
                                             write->descriptorCount,
                                             write->descriptorType,
                                             0,
                                             arrays[source].stride};
    apply_entry(device, descriptors, &entry, arrays[source].data);
}

void apply_template(Device *device, Descriptors *descriptors, const UpdateTemplate *template,
                    const void *data)
{
    for (uint32_t i = 0; i < template->count; i++)
        apply_entry(device, descriptors, &template->entries[i], data);
}

static void apply_copy(Device *device, const VkCopyDescriptorSet *copy)
{
    Cursor from =
        cursor_at(descriptors_of(device, copy->srcSet), copy->srcBinding, copy->srcArrayElement);
    Cursor to =
        cursor_at(descriptors_of(device, copy->dstSet), copy->dstBinding, copy->dstArrayElement);
    const Slot *slot;
    for (uint32_t i = 0; i < copy->descriptorCount && (slot = next_slot(&from)); i++)
        store(&to, *slot);
}

static void UpdateDescriptorSets(VkDevice handle, uint32_t write_count,
                                 const VkWriteDescriptorSet *writes, uint32_t copy_count,
                                 const VkCopyDescriptorSet *copies)
{
    Device *device = device_of(handle);
    pthread_mutex_lock(&device->descriptor_lock);
    for (uint32_t i = 0; i < write_count; i++)
        apply_write(device, descriptors_of(device, writes[i].dstSet), &writes[i]);
    for (uint32_t i = 0; i < copy_count; i++)
        apply_copy(device, &copies[i]);
    pthread_mutex_unlock(&device->descriptor_lock);
    device->next.UpdateDescriptorSets(handle, write_count, writes, copy_count, copies);
}

static VkResult CreateDescriptorUpdateTemplate(VkDevice handle,
                                               const VkDescriptorUpdateTemplateCreateInfo *info,
                                               const VkAllocationCallbacks *allocator,
                                               VkDescriptorUpdateTemplate *created)
{
    Device *device = device_of(handle);
    VkResult result = device->next.CreateDescriptorUpdateTemplate(handle, info, allocator, created);
    if (result != VK_SUCCESS)
        return result;
    size_t size = info->descriptorUpdateEntryCount * sizeof *info->pDescriptorUpdateEntries;
    UpdateTemplate *template = object_add(device, VK_OBJECT_TYPE_DESCRIPTOR_UPDATE_TEMPLATE,
                                          ID(*created), sizeof *template + size, NULL);
    template->bind_point = info->pipelineBindPoint;
    template->count = info->descriptorUpdateEntryCount;
    memcpy(template->entries, info->pDescriptorUpdateEntries, size);
    return VK_SUCCESS;
}

DESTROY_HOOK(DestroyDescriptorUpdateTemplate, VkDescriptorUpdateTemplate,
             VK_OBJECT_TYPE_DESCRIPTOR_UPDATE_TEMPLATE)

static void UpdateDescriptorSetWithTemplate(VkDevice handle, VkDescriptorSet set,
                                            VkDescriptorUpdateTemplate template, const void *data)
{
    Device *device = device_of(handle);
    pthread_mutex_lock(&device->descriptor_lock);
    apply_template(device, descriptors_of(device, set),
                   FIND(device, DESCRIPTOR_UPDATE_TEMPLATE, template), data);
    pthread_mutex_unlock(&device->descriptor_lock);
    device->next.UpdateDescriptorSetWithTemplate(handle, set, template, data);
}

const Hook descriptor_update_hooks[] = {
    HOOK(UpdateDescriptorSets),
    HOOK(CreateDescriptorUpdateTemplate),
    HOOK(DestroyDescriptorUpdateTemplate),
    HOOK(UpdateDescriptorSetWithTemplate),
    END_OF_HOOKS,
};
