/* Allocates, frees and maps device memory. */
#include "memory/memory.h"

#include "imitate/faults.h"

static bool is_import(const VkMemoryAllocateInfo *info)
{
    const VkImportMemoryFdInfoKHR *file = CHAIN_FIND(info, IMPORT_MEMORY_FD_INFO_KHR);
    const VkImportMemoryHostPointerInfoEXT *host =
        CHAIN_FIND(info, IMPORT_MEMORY_HOST_POINTER_INFO_EXT);
    return (file && file->handleType) || (host && host->handleType);
}

static bool admit_allocation(Device *device, const VkMemoryAllocateInfo *info, bool protected,
                             bool zeroed)
{
    const VkImportMemoryHostPointerInfoEXT *host =
        CHAIN_FIND(info, IMPORT_MEMORY_HOST_POINTER_INFO_EXT);
    const VkMemoryDedicatedAllocateInfo *dedicated =
        CHAIN_FIND(info, MEMORY_DEDICATED_ALLOCATE_INFO);
    const char *rule, *problem;
    if (info->memoryTypeIndex >= device->memory.offered.memoryTypeCount) {
        rule = "VUID-vkAllocateMemory-pAllocateInfo-01714";
        problem = "the device has no such memory type";
    } else if (protected && !device->enabled.protected_memory) {
        rule = "VUID-VkMemoryAllocateInfo-memoryTypeIndex-01872";
        problem = "protected memory needs the protectedMemory feature";
    } else if (protected && host && host->handleType) {
        rule = "VUID-VkMemoryAllocateInfo-memoryTypeIndex-01744";
        problem = "host memory cannot be imported as protected";
    } else if (zeroed && protected) {
        rule = "VUID-VkMemoryAllocateFlagsInfo-flags-10761";
        problem = "protected memory cannot be allocated with the zero flag";
    } else if (zeroed && is_import(info)) {
        rule = "VUID-VkMemoryAllocateFlagsInfo-flags-10760";
        problem = "imported memory cannot be allocated with the zero flag";
    } else if (zeroed && !device->enabled.zero_init) {
        rule = "zero-flag-needs-feature";
        problem = "the zero flag needs the zeroInitializeDeviceMemory feature";
    } else {
        return true;
    }
    return VIOLATION(device, rule, problem,
                     dedicated ? FIND(device, IMAGE, dedicated->image) : NULL,
                     dedicated ? FIND(device, BUFFER, dedicated->buffer) : NULL) &&
           info->memoryTypeIndex < device->memory.offered.memoryTypeCount;
}

static bool reserve_protected(Device *device, VkDeviceSize size)
{
    VkDeviceSize before = atomic_fetch_add(&device->protected_bytes, size);
    if (!has_profile(device->instance, PROFILE_SMALL_HEAP) ||
        (size <= SMALL_HEAP_BYTES && before <= SMALL_HEAP_BYTES - size))
        return true;
    device->protected_bytes -= size;
    return false;
}

/* A software driver returns freed memory to malloc, which may hand it to a swapchain or to the
 * program itself. So it is wiped first, unless another process may still be using it. Memory that
 * the program mapped has been reported already, and may be mapped still. */
static void release_protected(Device *device, Object *object)
{
    const Memory *memory = (Memory *)object;
    if (!memory->shared && !memory->ever_mapped)
        wipe(device, memory);
    device->protected_bytes -= memory->size;
}

static VkResult AllocateMemory(VkDevice handle, const VkMemoryAllocateInfo *info,
                               const VkAllocationCallbacks *allocator, VkDeviceMemory *memory)
{
    Device *device = device_of(handle);
    const VkMemoryAllocateFlagsInfo *flags = CHAIN_FIND(info, MEMORY_ALLOCATE_FLAGS_INFO);
    bool zeroed = flags && flags->flags & VK_MEMORY_ALLOCATE_ZERO_INITIALIZE_BIT_EXT;
    bool protected =
        device->memory.protected_bits >> info->memoryTypeIndex % VK_MAX_MEMORY_TYPES & 1;
    *memory = VK_NULL_HANDLE;
    if (!admit_allocation(device, info, protected, zeroed))
        return REFUSED;
    if (inject(device, FAULT_OUT_OF_MEMORY, SITE_ALLOCATION) ||
        (protected && !reserve_protected(device, info->allocationSize)))
        return VK_ERROR_OUT_OF_DEVICE_MEMORY;

    SCRATCH(scratch);
    VkMemoryAllocateInfo for_driver = *info;
    if (zeroed) {
        VkMemoryAllocateFlagsInfo *edited =
            CHAIN_EDIT(&scratch, &for_driver, MEMORY_ALLOCATE_FLAGS_INFO);
        edited->flags &= ~VK_MEMORY_ALLOCATE_ZERO_INITIALIZE_BIT_EXT;
    }
    VkResult result;
    if (is_import(info))
        result = allocate_imported(device, &for_driver, protected, allocator, memory);
    else if (zeroed || device->instance->settings.pattern_fill)
        result = allocate_filled(device, &for_driver, zeroed ? 0 : PATTERN_BYTE, allocator, memory);
    else
        result = allocate_unfilled(device, &for_driver, allocator, memory);
    if (result != VK_SUCCESS) {
        device->protected_bytes -= protected ? info->allocationSize : 0;
        return result;
    }

    Memory *record =
        object_add(device, VK_OBJECT_TYPE_DEVICE_MEMORY, ID(*memory), sizeof *record, NULL);
    record->object.protected = protected;
    record->object.release = protected ? release_protected : NULL;
    record->size = info->allocationSize;
    record->type_index = info->memoryTypeIndex;
    record->mappable = driver_can_map(device, info->memoryTypeIndex);
    record->zeroed = zeroed;
    const VkExportMemoryAllocateInfo *exported = CHAIN_FIND(info, EXPORT_MEMORY_ALLOCATE_INFO);
    record->shared = is_import(info) || (exported && exported->handleTypes);
    return VK_SUCCESS;
}

DESTROY_HOOK(FreeMemory, VkDeviceMemory, VK_OBJECT_TYPE_DEVICE_MEMORY)

static bool admit_map(Device *device, VkDeviceMemory handle, const char *rule, void **data)
{
    Memory *memory = FIND(device, DEVICE_MEMORY, handle);
    if (memory && memory->object.protected &&
        !(VIOLATION(device, rule, "protected memory cannot be mapped", memory) &&
          memory->mappable)) {
        *data = NULL;
        return false;
    }
    if (memory)
        memory->ever_mapped = true;
    return true;
}

static VkResult MapMemory(VkDevice handle, VkDeviceMemory memory, VkDeviceSize offset,
                          VkDeviceSize size, VkMemoryMapFlags flags, void **data)
{
    Device *device = device_of(handle);
    if (!admit_map(device, memory, "VUID-vkMapMemory-memory-00682", data))
        return VK_ERROR_MEMORY_MAP_FAILED;
    return device->next.MapMemory(handle, memory, offset, size, flags, data);
}

static VkResult MapMemory2KHR(VkDevice handle, const VkMemoryMapInfoKHR *info, void **data)
{
    Device *device = device_of(handle);
    if (!admit_map(device, info->memory, "VUID-VkMemoryMapInfo-memory-07962", data))
        return VK_ERROR_MEMORY_MAP_FAILED;
    return device->next.MapMemory2KHR(handle, info, data);
}

const Hook memory_hooks[] = {
    HOOK(AllocateMemory), HOOK(FreeMemory), HOOK(MapMemory), HOOK(MapMemory2KHR), END_OF_HOOKS,
};
