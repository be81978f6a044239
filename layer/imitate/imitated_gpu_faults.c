/* Injects the faults in which protected work goes wrong and reports no error, as it may on a
 * GPU. */
#include "enforce/commands.h"
#include "imitate/faults.h"
#include "imitate/imitated_gpu.h"
#include "memory/resources.h"

bool drops_batch(const Device *device, bool protected, uint32_t command_buffers)
{
    return protected && command_buffers && inject(device, FAULT_DROP_PROTECTED_WORK, SITE_SUBMIT);
}

static bool loses_row(const CommandBuffer *commands, uint32_t rows, Site site)
{
    return commands->object.protected && rows > 1 &&
           inject(commands->device, FAULT_CORRUPT_PROTECTED_WORK, site);
}

/* A copy to a compressed image cannot lose one row, because it must cover whole blocks. */
static bool is_compressed(VkFormat format)
{
    return (format >= VK_FORMAT_BC1_RGB_UNORM_BLOCK && format <= VK_FORMAT_ASTC_12x12_SRGB_BLOCK) ||
           (format >= VK_FORMAT_PVRTC1_2BPP_UNORM_BLOCK_IMG &&
            format <= VK_FORMAT_ASTC_12x12_SFLOAT_BLOCK);
}

const VkBufferImageCopy *perhaps_corrupted(Scratch *scratch, VkCommandBuffer handle, VkImage image,
                                           uint32_t count, const VkBufferImageCopy *regions)
{
    const CommandBuffer *commands = commands_of(handle);
    const Resource *target = FIND(commands->device, IMAGE, image);
    if (!target || is_compressed(target->format) ||
        !loses_row(commands, regions->imageExtent.height, SITE_COPY))
        return regions;
    VkBufferImageCopy *shorter = SCRATCH_COPY(scratch, regions, count);
    shorter->imageExtent.height--;
    return shorter;
}

static void CmdSetScissor(VkCommandBuffer handle, uint32_t first, uint32_t count,
                          const VkRect2D *scissors)
{
    const CommandBuffer *commands = commands_of(handle);
    SCRATCH(scratch);
    if (loses_row(commands, scissors->extent.height, SITE_SCISSOR)) {
        VkRect2D *shorter = SCRATCH_COPY(&scratch, scissors, count);
        shorter->extent.height--;
        scissors = shorter;
    }
    commands->device->next.CmdSetScissor(handle, first, count, scissors);
}

const Hook imitated_gpu_hooks[] = {HOOK(CmdSetScissor), END_OF_HOOKS};
