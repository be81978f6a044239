/* Creates and destroys descriptor sets, their layouts and their pools. */
#include "shading/descriptors.h"

static void release_descriptors(Device *device, Object *object)
{
    (void)device;
    free(((DescriptorOwner *)object)->descriptors);
}

static void add_owner(Device *device, VkObjectType type, uint64_t handle, Descriptors *descriptors,
                      Object *parent)
{
    DescriptorOwner *owner = object_add(device, type, handle, sizeof *owner, parent);
    owner->object.release = release_descriptors;
    owner->descriptors = descriptors;
}

/* The result is never 0, which stands for "no layout". */
static uint64_t add_to_hash(uint64_t hash, uint64_t value)
{
    hash = (hash * 0x9E3779B97F4A7C15u + value) * 0xD6E8FEB86659FD93u;
    return (hash ^ hash >> 32) | 1ull << 63;
}

/* The order of the bindings does not matter, and neither does one with no descriptors. */
static uint64_t hash_of_layout(const VkDescriptorSetLayoutCreateInfo *info)
{
    uint64_t sum = 0;
    for (uint32_t i = 0; i < info->bindingCount; i++) {
        const VkDescriptorSetLayoutBinding *binding = &info->pBindings[i];
        uint64_t hash = add_to_hash(binding->binding, binding->descriptorType);
        hash = add_to_hash(add_to_hash(hash, binding->stageFlags), binding->descriptorCount);
        sum += binding->descriptorCount ? hash : 0;
    }
    return add_to_hash(0, sum);
}

static size_t layout_size(uint32_t binding_count)
{
    return sizeof(Descriptors) + binding_count * sizeof(Binding);
}

static uint32_t slot_count(const Binding *binding, uint32_t variable_count)
{
    bool variable = binding->flags & VK_DESCRIPTOR_BINDING_VARIABLE_DESCRIPTOR_COUNT_BIT;
    return variable && variable_count < binding->count ? variable_count : binding->count;
}

Descriptors *descriptors_from(const Descriptors *layout, uint32_t variable_count)
{
    size_t slots = 0, size = layout_size(layout->binding_count);
    for (uint32_t i = 0; i < layout->binding_count; i++)
        slots += slot_count(&layout->bindings[i], variable_count);
    Descriptors *descriptors = memcpy(allocate_zeroed(size + slots * sizeof(Slot)), layout, size);
    descriptors->slots = (Slot *)((char *)descriptors + size);
    uint32_t next_slot = 0;
    for (uint32_t i = 0; i < layout->binding_count; i++) {
        Binding *binding = &descriptors->bindings[i];
        binding->count = slot_count(binding, variable_count);
        binding->first_slot = next_slot;
        next_slot += binding->count;
    }
    return descriptors;
}

static int by_number(const void *first, const void *second)
{
    uint32_t one = ((const Binding *)first)->number, other = ((const Binding *)second)->number;
    return (one > other) - (one < other);
}

Binding *find_binding(Descriptors *descriptors, uint32_t number)
{
    return descriptors ? bsearch(&(Binding){.number = number}, descriptors->bindings,
                                 descriptors->binding_count, sizeof(Binding), by_number)
                       : NULL;
}

static VkResult CreateDescriptorSetLayout(VkDevice handle,
                                          const VkDescriptorSetLayoutCreateInfo *info,
                                          const VkAllocationCallbacks *allocator,
                                          VkDescriptorSetLayout *created)
{
    Device *device = device_of(handle);
    VkResult result = device->next.CreateDescriptorSetLayout(handle, info, allocator, created);
    if (result != VK_SUCCESS || !device->enabled.protected_memory)
        return result;
    const VkDescriptorSetLayoutBindingFlagsCreateInfo *flags =
        CHAIN_FIND(info, DESCRIPTOR_SET_LAYOUT_BINDING_FLAGS_CREATE_INFO);
    Descriptors *layout = allocate_zeroed(layout_size(info->bindingCount));
    layout->binding_count = info->bindingCount;
    layout->layout_hash = hash_of_layout(info);
    layout->for_pushing = info->flags & VK_DESCRIPTOR_SET_LAYOUT_CREATE_PUSH_DESCRIPTOR_BIT_KHR;
    for (uint32_t i = 0; i < info->bindingCount; i++) {
        const VkDescriptorSetLayoutBinding *binding = &info->pBindings[i];
        bool has_slots = binding->descriptorType != VK_DESCRIPTOR_TYPE_INLINE_UNIFORM_BLOCK &&
                         binding->descriptorType != VK_DESCRIPTOR_TYPE_SAMPLER;
        layout->bindings[i] = (Binding){
            .number = binding->binding,
            .count = has_slots ? binding->descriptorCount : 0,
            .has_slots = has_slots,
            .flags = flags && flags->bindingCount ? flags->pBindingFlags[i] : 0,
        };
    }
    qsort(layout->bindings, layout->binding_count, sizeof(Binding), by_number);
    add_owner(device, VK_OBJECT_TYPE_DESCRIPTOR_SET_LAYOUT, ID(*created), layout, NULL);
    return VK_SUCCESS;
}

static VkResult CreatePipelineLayout(VkDevice handle, const VkPipelineLayoutCreateInfo *info,
                                     const VkAllocationCallbacks *allocator,
                                     VkPipelineLayout *created)
{
    Device *device = device_of(handle);
    VkResult result = device->next.CreatePipelineLayout(handle, info, allocator, created);
    if (result != VK_SUCCESS)
        return result;
    PipelineLayout *layout =
        object_add(device, VK_OBJECT_TYPE_PIPELINE_LAYOUT, ID(*created), sizeof *layout, NULL);
    layout->owner.object.release = release_descriptors;
    layout->independent_sets = info->flags & VK_PIPELINE_LAYOUT_CREATE_INDEPENDENT_SETS_BIT_EXT;
    /* Push constant ranges count for compatibility too, but they move no descriptor. */
    uint64_t so_far = 0;
    for (uint32_t i = 0; i < info->setLayoutCount && i < MOST_BOUND_SETS; i++) {
        const DescriptorOwner *set = FIND(device, DESCRIPTOR_SET_LAYOUT, info->pSetLayouts[i]);
        if (!set)
            continue;
        layout->set_hashes[i] = set->descriptors->layout_hash;
        so_far = add_to_hash(layout->independent_sets ? 0 : so_far, layout->set_hashes[i]);
        layout->compatibility[i] = so_far;
        if (set->descriptors->for_pushing && !layout->owner.descriptors)
            layout->owner.descriptors = descriptors_from(set->descriptors, 0);
    }
    return VK_SUCCESS;
}

static VkResult CreateDescriptorPool(VkDevice handle, const VkDescriptorPoolCreateInfo *info,
                                     const VkAllocationCallbacks *allocator, VkDescriptorPool *pool)
{
    Device *device = device_of(handle);
    VkResult result = device->next.CreateDescriptorPool(handle, info, allocator, pool);
    if (result == VK_SUCCESS)
        object_add(device, VK_OBJECT_TYPE_DESCRIPTOR_POOL, ID(*pool), sizeof(Object), NULL);
    return result;
}

static VkResult ResetDescriptorPool(VkDevice handle, VkDescriptorPool pool,
                                    VkDescriptorPoolResetFlags flags)
{
    Device *device = device_of(handle);
    object_remove_children(device, FIND(device, DESCRIPTOR_POOL, pool));
    return device->next.ResetDescriptorPool(handle, pool, flags);
}

static VkResult AllocateDescriptorSets(VkDevice handle, const VkDescriptorSetAllocateInfo *info,
                                       VkDescriptorSet *sets)
{
    Device *device = device_of(handle);
    const VkDescriptorSetVariableDescriptorCountAllocateInfo *variable =
        CHAIN_FIND(info, DESCRIPTOR_SET_VARIABLE_DESCRIPTOR_COUNT_ALLOCATE_INFO);
    VkResult result = device->next.AllocateDescriptorSets(handle, info, sets);
    for (uint32_t i = 0; result == VK_SUCCESS && i < info->descriptorSetCount; i++) {
        const DescriptorOwner *layout = FIND(device, DESCRIPTOR_SET_LAYOUT, info->pSetLayouts[i]);
        uint32_t count =
            variable && variable->descriptorSetCount ? variable->pDescriptorCounts[i] : 0;
        if (layout)
            add_owner(device, VK_OBJECT_TYPE_DESCRIPTOR_SET, ID(sets[i]),
                      descriptors_from(layout->descriptors, count),
                      FIND(device, DESCRIPTOR_POOL, info->descriptorPool));
    }
    return result;
}

static VkResult FreeDescriptorSets(VkDevice handle, VkDescriptorPool pool, uint32_t count,
                                   const VkDescriptorSet *sets)
{
    Device *device = device_of(handle);
    for (uint32_t i = 0; i < count; i++)
        object_remove(device, VK_OBJECT_TYPE_DESCRIPTOR_SET, ID(sets[i]));
    return device->next.FreeDescriptorSets(handle, pool, count, sets);
}

DESTROY_HOOK(DestroyDescriptorSetLayout, VkDescriptorSetLayout,
             VK_OBJECT_TYPE_DESCRIPTOR_SET_LAYOUT)
DESTROY_HOOK(DestroyPipelineLayout, VkPipelineLayout, VK_OBJECT_TYPE_PIPELINE_LAYOUT)
DESTROY_HOOK(DestroyDescriptorPool, VkDescriptorPool, VK_OBJECT_TYPE_DESCRIPTOR_POOL)

const Hook descriptor_set_hooks[] = {
    HOOK(CreateDescriptorSetLayout), HOOK(DestroyDescriptorSetLayout),
    HOOK(CreatePipelineLayout),      HOOK(DestroyPipelineLayout),
    HOOK(CreateDescriptorPool),      HOOK(ResetDescriptorPool),
    HOOK(DestroyDescriptorPool),     HOOK(AllocateDescriptorSets),
    HOOK(FreeDescriptorSets),        END_OF_HOOKS,
};
