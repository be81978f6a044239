#include "core/layer.h"

enum {
    LOCAL = VK_MEMORY_PROPERTY_DEVICE_LOCAL_BIT,
    VISIBLE = VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT,
    COHERENT = VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT | VK_MEMORY_PROPERTY_HOST_COHERENT_BIT,
    CACHED = VK_MEMORY_PROPERTY_HOST_CACHED_BIT,
    PROTECTED = VK_MEMORY_PROPERTY_PROTECTED_BIT,
    UNFIT_AS_BACKING = PROTECTED | VK_MEMORY_PROPERTY_LAZILY_ALLOCATED_BIT |
        VK_MEMORY_PROPERTY_DEVICE_COHERENT_BIT_AMD,
};

static bool can_back(const MemoryTypes *types, uint32_t index, VkMemoryPropertyFlags needed)
{
    VkMemoryPropertyFlags flags = types->driver.memoryTypes[index].propertyFlags;
    return (flags & needed) == needed && !(flags & UNFIT_AS_BACKING);
}

/* Returns the first of the driver's types that has the needed flags, or memoryTypeCount if none
 * has. */
static uint32_t first_backing(const MemoryTypes *types, VkMemoryPropertyFlags needed)
{
    uint32_t index = 0;
    while (index < types->driver.memoryTypeCount && !can_back(types, index, needed))
        index++;
    return index;
}

static void add_type(MemoryTypes *types, VkMemoryPropertyFlags flags, uint32_t backing)
{
    uint32_t index = types->offered.memoryTypeCount;
    if (index == VK_MAX_MEMORY_TYPES || backing == types->driver.memoryTypeCount)
        return;
    const VkMemoryType *driver = &types->driver.memoryTypes[backing];
    types->offered.memoryTypes[index] = (VkMemoryType){flags, driver->heapIndex};
    types->offered.memoryTypeCount++;
    types->backing[index] = backing;
    if (flags & PROTECTED)
        types->protected_bits |= 1u << index;
    if (driver->propertyFlags & VISIBLE)
        types->mappable_bits |= 1u << index;
}

static void move_to_new_heap(MemoryTypes *types, uint32_t type_bits, VkMemoryHeap heap)
{
    VkPhysicalDeviceMemoryProperties *offered = &types->offered;
    if (offered->memoryHeapCount == VK_MAX_MEMORY_HEAPS)
        return;
    for (uint32_t i = 0; i < offered->memoryTypeCount; i++) {
        if (type_bits >> i & 1) {
            offered->memoryTypes[i].heapIndex = offered->memoryHeapCount;
            if (heap.flags & VK_MEMORY_HEAP_DEVICE_LOCAL_BIT)
                offered->memoryTypes[i].propertyFlags |= LOCAL;
        }
    }
    offered->memoryHeaps[offered->memoryHeapCount++] = heap;
}

/* The driver's types keep their indices, and a protected type is added for each device-local
 * one. */
static void add_usual_types(MemoryTypes *types)
{
    for (uint32_t i = 0; i < types->driver.memoryTypeCount; i++) {
        VkMemoryPropertyFlags flags = types->driver.memoryTypes[i].propertyFlags;
        if (flags & PROTECTED)
            add_type(types, LOCAL | PROTECTED, first_backing(types, LOCAL));
        else
            add_type(types, flags, i);
    }
    for (uint32_t i = 0; i < types->driver.memoryTypeCount; i++)
        if (can_back(types, i, LOCAL))
            add_type(types, LOCAL | PROTECTED, i);
}

/* Imitates a discrete card: video memory that the host cannot map, system memory, and a protected
 * type for each. */
static void add_radv_types(MemoryTypes *types)
{
    static const VkMemoryPropertyFlags kinds[] = {
        LOCAL, COHERENT, PROTECTED, LOCAL | PROTECTED, LOCAL | COHERENT, COHERENT | CACHED,
    };
    for (size_t i = 0; i < LENGTH(kinds); i++)
        add_type(types, kinds[i],
                 first_backing(types, kinds[i] == PROTECTED ? LOCAL : kinds[i] & ~PROTECTED));
    uint32_t system_bits = 0;
    for (uint32_t i = 0; i < types->offered.memoryTypeCount; i++) {
        VkMemoryPropertyFlags flags = types->offered.memoryTypes[i].propertyFlags;
        if (!(flags & LOCAL))
            system_bits |= 1u << i;
        if (!(flags & VISIBLE))
            types->mappable_bits &= ~(1u << i);
    }
    move_to_new_heap(types, system_bits, (VkMemoryHeap){types->driver.memoryHeaps[0].size, 0});
}

void list_memory_types(VkPhysicalDevice physical, MemoryTypes *types)
{
    const Instance *instance = instance_of(physical);
    *types = (MemoryTypes){0};
    instance->next.GetPhysicalDeviceMemoryProperties(physical, &types->driver);
    types->offered = types->driver;
    types->offered.memoryTypeCount = 0;
    if (has_profile(instance, PROFILE_RADV_MEMORY))
        add_radv_types(types);
    else
        add_usual_types(types);
    if (has_profile(instance, PROFILE_SMALL_HEAP))
        move_to_new_heap(types, types->protected_bits,
                         (VkMemoryHeap){SMALL_HEAP_BYTES, VK_MEMORY_HEAP_DEVICE_LOCAL_BIT});
}

uint32_t offered_type_bits(const MemoryTypes *types, uint32_t driver_bits)
{
    uint32_t bits = 0;
    for (uint32_t i = 0; i < types->offered.memoryTypeCount; i++)
        bits |= (driver_bits >> types->backing[i] & 1) << i;
    return bits;
}

static void GetPhysicalDeviceMemoryProperties(VkPhysicalDevice physical,
                                              VkPhysicalDeviceMemoryProperties *properties)
{
    MemoryTypes types;
    list_memory_types(physical, &types);
    *properties = types.offered;
}

static void GetPhysicalDeviceMemoryProperties2(VkPhysicalDevice physical,
                                               VkPhysicalDeviceMemoryProperties2 *properties)
{
    instance_of(physical)->next.GetPhysicalDeviceMemoryProperties2(physical, properties);
    VkPhysicalDeviceMemoryProperties *offered = &properties->memoryProperties;
    uint32_t driver_heaps = offered->memoryHeapCount;
    GetPhysicalDeviceMemoryProperties(physical, offered);

    VkPhysicalDeviceMemoryBudgetPropertiesEXT *budget =
        CHAIN_FIND(properties, PHYSICAL_DEVICE_MEMORY_BUDGET_PROPERTIES_EXT);
    for (uint32_t i = driver_heaps; budget && i < offered->memoryHeapCount; i++)
        budget->heapBudget[i] = offered->memoryHeaps[i].size;
}

const Hook memory_type_hooks[] = {
    HOOK(GetPhysicalDeviceMemoryProperties),
    HOOK(GetPhysicalDeviceMemoryProperties2),
    END_OF_HOOKS,
};
