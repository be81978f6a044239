/* Emulates transitions from VK_IMAGE_LAYOUT_ZERO_INITIALIZED_EXT, here called the zero layout.
 *
 * The driver sees a transition from UNDEFINED, which may discard the zeros. So a clear follows it
 * wherever the image and the queue allow one. */
#include "memory/clears.h"
#include "memory/memory.h"
#include "memory/resources.h"
#include "enforce/commands.h"

/* One command's transitions. */
typedef struct {
    Device *device;
    CommandBuffer *commands; /* NULL on the host */
    bool quiet;
    Scratch scratch;
    Clear *clears;
    uint32_t clear_count;
} Transitions;

static bool covers(uint32_t base, uint32_t count, uint32_t total)
{
    return base == 0 && (count == total || count == VK_REMAINING_MIP_LEVELS);
}

void note_possible_zeros(Device *device, const Object *object)
{
    const Resource *resource = (const Resource *)object;
    /* In optimal tiling, texels of zero need not be bytes of zero. */
    if (!device->enabled.zero_init || !object ||
        (object->type != VK_OBJECT_TYPE_BUFFER && !resource->linear))
        return;
    Memory *memory = FIND(device, DEVICE_MEMORY, resource->memory);
    if (memory)
        memory->maybe_zeroed |= resource->parts;
}

/* `commands` is NULL for a transition on the host. */
static void check_zeroed(Device *device, const CommandBuffer *commands, VkImage handle)
{
    const Resource *image = FIND(device, IMAGE, handle);
    const Memory *memory = image ? FIND(device, DEVICE_MEMORY, image->memory) : NULL;
    if (!memory || memory->zeroed || memory->ever_mapped || memory->shared)
        return;
    Parts written = memory->maybe_zeroed;
    if (!written || image->parts & ~written)
        VIOLATION(device, "zero-layout-needs-zeroed-memory",
                  "the image leaves the zero layout, but its memory lacks the zero flag", commands,
                  image, memory);
}

/* The check waits for the submit, because what zeroes the memory may be recorded later. */
void note_zero_layout_exit(CommandBuffer *commands, VkImage image)
{
    APPEND(commands->zero_layout_exits, commands->zero_layout_exit_count, image);
}

void check_zero_layout_exits(const CommandBuffer *commands)
{
    for (uint32_t i = 0; i < commands->zero_layout_exit_count; i++)
        check_zeroed(commands->device, commands, commands->zero_layout_exits[i]);
}

static bool admit(const Transitions *transitions, const Resource *image,
                  const VkImageSubresourceRange *range, bool synchronization2)
{
    Device *device = transitions->device;
    if (!device->enabled.zero_init)
        VIOLATION(device,
                  synchronization2 ? "VUID-VkImageMemoryBarrier2-oldLayout-10767"
                                   : "VUID-VkImageMemoryBarrier-oldLayout-10767",
                  "the zero layout needs the zeroInitializeDeviceMemory feature",
                  transitions->commands, image);
    else if (!covers(range->baseMipLevel, range->levelCount, image->levels) ||
             !covers(range->baseArrayLayer, range->layerCount, image->barrier_layers))
        VIOLATION(device,
                  synchronization2 ? "VUID-VkImageMemoryBarrier2-oldLayout-10768"
                                   : "VUID-VkImageMemoryBarrier-oldLayout-10768",
                  "only a whole image can leave the zero layout", transitions->commands, image);
    else
        return true;
    return false;
}

/* Returns the old layout to give the driver. */
static VkImageLayout translate(Transitions *transitions, VkImageLayout old, Clear target,
                               bool synchronization2)
{
    if (old != VK_IMAGE_LAYOUT_ZERO_INITIALIZED_EXT)
        return old;
    const Resource *image = FIND(transitions->device, IMAGE, target.image);
    if (!image || transitions->quiet || !admit(transitions, image, &target.range, synchronization2))
        return VK_IMAGE_LAYOUT_UNDEFINED;
    if (transitions->commands)
        note_zero_layout_exit(transitions->commands, target.image);
    else
        check_zeroed(transitions->device, NULL, target.image);
    const Memory *memory = FIND(transitions->device, DEVICE_MEMORY, image->memory);
    /* A clear counts array layers even where the barrier counted depth slices. */
    target.range.layerCount = VK_REMAINING_ARRAY_LAYERS;
    if (memory && memory->zeroed && image->can_be_zeroed &&
        target.layout != VK_IMAGE_LAYOUT_UNDEFINED)
        APPEND(transitions->clears, transitions->clear_count, target);
    return VK_IMAGE_LAYOUT_UNDEFINED;
}

/* An image that moves to another queue family cannot be cleared on this queue, which an UNDEFINED
 * layout in the result stands for. */
#define TARGET(barrier) \
    ((Clear){(barrier).image, (barrier).subresourceRange, \
             (barrier).srcQueueFamilyIndex == (barrier).dstQueueFamilyIndex \
                 ? (barrier).newLayout \
                 : VK_IMAGE_LAYOUT_UNDEFINED})

static const VkImageMemoryBarrier *translate_barriers(Transitions *transitions, uint32_t count,
                                                      const VkImageMemoryBarrier *barriers)
{
    VkImageMemoryBarrier *for_driver = SCRATCH_COPY(&transitions->scratch, barriers, count);
    for (uint32_t i = 0; i < count; i++)
        for_driver[i].oldLayout =
            translate(transitions, for_driver[i].oldLayout, TARGET(for_driver[i]), false);
    return for_driver;
}

static const VkDependencyInfo *translate_dependencies(Transitions *transitions, uint32_t count,
                                                      const VkDependencyInfo *infos)
{
    VkDependencyInfo *for_driver = SCRATCH_COPY(&transitions->scratch, infos, count);
    for (VkDependencyInfo *info = for_driver; info < for_driver + count; info++) {
        VkImageMemoryBarrier2 *barriers = SCRATCH_COPY(
            &transitions->scratch, info->pImageMemoryBarriers, info->imageMemoryBarrierCount);
        for (uint32_t i = 0; i < info->imageMemoryBarrierCount; i++)
            barriers[i].oldLayout =
                translate(transitions, barriers[i].oldLayout, TARGET(barriers[i]), true);
        info->pImageMemoryBarriers = barriers;
    }
    return for_driver;
}

static void finish(Transitions *transitions)
{
    const CommandBuffer *commands = transitions->commands;
    for (uint32_t i = 0; commands && commands->graphics && i < transitions->clear_count; i++)
        record_zeroing(commands->device, commands->handle, transitions->clears[i]);
    free(transitions->clears);
    scratch_free(&transitions->scratch);
}

static Transitions begin(VkCommandBuffer handle)
{
    CommandBuffer *commands = commands_of(handle);
    return (Transitions){.device = commands->device, .commands = commands};
}

static void CmdPipelineBarrier(VkCommandBuffer handle, VkPipelineStageFlags before,
                               VkPipelineStageFlags after, VkDependencyFlags flags,
                               uint32_t memory_count, const VkMemoryBarrier *memory,
                               uint32_t buffer_count, const VkBufferMemoryBarrier *buffers,
                               uint32_t image_count, const VkImageMemoryBarrier *images)
{
    Transitions transitions = begin(handle);
    if (!transitions.commands->pass.refused)
        transitions.device->next.CmdPipelineBarrier(
            handle, before, after, flags, memory_count, memory, buffer_count, buffers, image_count,
            translate_barriers(&transitions, image_count, images));
    finish(&transitions);
}

static void CmdWaitEvents(VkCommandBuffer handle, uint32_t count, const VkEvent *events,
                          VkPipelineStageFlags before, VkPipelineStageFlags after,
                          uint32_t memory_count, const VkMemoryBarrier *memory,
                          uint32_t buffer_count, const VkBufferMemoryBarrier *buffers,
                          uint32_t image_count, const VkImageMemoryBarrier *images)
{
    Transitions transitions = begin(handle);
    transitions.device->next.CmdWaitEvents(handle, count, events, before, after, memory_count,
                                           memory, buffer_count, buffers, image_count,
                                           translate_barriers(&transitions, image_count, images));
    finish(&transitions);
}

static void CmdPipelineBarrier2(VkCommandBuffer handle, const VkDependencyInfo *info)
{
    Transitions transitions = begin(handle);
    if (!transitions.commands->pass.refused)
        transitions.device->next.CmdPipelineBarrier2(handle,
                                                     translate_dependencies(&transitions, 1, info));
    finish(&transitions);
}

static void CmdSetEvent2(VkCommandBuffer handle, VkEvent event, const VkDependencyInfo *info)
{
    Transitions transitions = begin(handle);
    transitions.quiet = true; /* the matching wait repeats these barriers */
    transitions.device->next.CmdSetEvent2(handle, event,
                                          translate_dependencies(&transitions, 1, info));
    finish(&transitions);
}

static void CmdWaitEvents2(VkCommandBuffer handle, uint32_t count, const VkEvent *events,
                           const VkDependencyInfo *infos)
{
    Transitions transitions = begin(handle);
    transitions.device->next.CmdWaitEvents2(handle, count, events,
                                            translate_dependencies(&transitions, count, infos));
    finish(&transitions);
}

static VkResult TransitionImageLayoutEXT(VkDevice handle, uint32_t count,
                                         const VkHostImageLayoutTransitionInfoEXT *infos)
{
    Transitions transitions = {.device = device_of(handle)};
    VkHostImageLayoutTransitionInfoEXT *for_driver =
        SCRATCH_COPY(&transitions.scratch, infos, count);
    for (uint32_t i = 0; i < count; i++) {
        Clear target = {for_driver[i].image, for_driver[i].subresourceRange,
                        for_driver[i].newLayout};
        for_driver[i].oldLayout = translate(&transitions, for_driver[i].oldLayout, target, false);
    }
    VkResult result = transitions.device->next.TransitionImageLayoutEXT(handle, count, for_driver);
    finish(&transitions);
    return result;
}

const Hook zero_layout_hooks[] = {
    HOOK(CmdPipelineBarrier),
    HOOK(CmdPipelineBarrier2),
    HOOK(CmdWaitEvents),
    HOOK(CmdSetEvent2),
    HOOK(CmdWaitEvents2),
    HOOK(TransitionImageLayoutEXT),
    END_OF_HOOKS,
};
