/* Tracks command pools and command buffers, and words the reports about their commands. */
#include "enforce/commands.h"

#include <ctype.h>
#include <stdio.h>

#include "emulate/queues.h"

typedef struct {
    Object object;
    bool graphics;
} CommandPool;

CommandBuffer *commands_of(VkCommandBuffer handle)
{
    return FIND(device_of(handle), COMMAND_BUFFER, handle);
}

bool refuse_command(const CommandBuffer *commands, const char *command, const char *rule,
                    const char *problem, const void *first, const void *second)
{
    char vuid[128], sentence[256];
    snprintf(vuid, sizeof vuid, "VUID-%s-commandBuffer-%s", command, rule);
    snprintf(sentence, sizeof sentence, "%s in %s command buffer %s", command,
             commands->object.protected ? "a protected" : "an unprotected", problem);
    return VIOLATION(commands->device, isdigit((unsigned char)*rule) ? vuid : rule, sentence,
                     commands, first, second);
}

bool refuse_access(const CommandBuffer *commands, const char *command, const char *rule,
                   const char *problem, const void *first, const void *second)
{
    if (has_profile(commands->device->instance, PROFILE_NO_FAULT))
        return false;
    return refuse_command(commands, command, rule, problem, first, second);
}

bool unprotected_only(const CommandBuffer *commands, const char *command, const char *rule)
{
    return !commands->object.protected ||
           refuse_command(commands, command, rule, "is not allowed", NULL, NULL);
}

static VkResult CreateCommandPool(VkDevice handle, const VkCommandPoolCreateInfo *info,
                                  const VkAllocationCallbacks *allocator, VkCommandPool *pool)
{
    Device *device = device_of(handle);
    bool protected = info->flags & VK_COMMAND_POOL_CREATE_PROTECTED_BIT;
    if (protected && !device->enabled.protected_memory &&
        !VIOLATION(device, "VUID-VkCommandPoolCreateInfo-flags-02860",
                   "a protected command pool needs the protectedMemory feature", NULL))
        return REFUSED;
    VkCommandPoolCreateInfo for_driver = *info;
    for_driver.flags &= ~VK_COMMAND_POOL_CREATE_PROTECTED_BIT;
    VkResult result = device->next.CreateCommandPool(handle, &for_driver, allocator, pool);
    if (result == VK_SUCCESS) {
        CommandPool *record =
            object_add(device, VK_OBJECT_TYPE_COMMAND_POOL, ID(*pool), sizeof *record, NULL);
        record->object.protected = protected;
        record->graphics =
            driver_family(device, info->queueFamilyIndex).queueFlags & VK_QUEUE_GRAPHICS_BIT;
    }
    return result;
}

DESTROY_HOOK(DestroyCommandPool, VkCommandPool, VK_OBJECT_TYPE_COMMAND_POOL)

static void forget_recording(Device *device, Object *object)
{
    (void)device;
    CommandBuffer *commands = (CommandBuffer *)object;
    for (BindPoint point = 0; point < BIND_POINTS; point++) {
        free(commands->bound[point].pushed);
        commands->bound[point] = (Bound){0};
    }
    invalidate_bound_state(commands);
    forget_pass(commands);
    commands->written_outputs = 0;
    commands->has_work = false;
    commands->dropped = (DroppedInputs){0};
    commands->unchecked = (UncheckedUses){0};
    free(commands->deferred_uses);
    commands->deferred_uses = NULL;
    commands->deferred_count = 0;
    free(commands->zero_layout_exits);
    commands->zero_layout_exits = NULL;
    commands->zero_layout_exit_count = 0;
}

static VkResult AllocateCommandBuffers(VkDevice handle, const VkCommandBufferAllocateInfo *info,
                                       VkCommandBuffer *buffers)
{
    Device *device = device_of(handle);
    CommandPool *pool = FIND(device, COMMAND_POOL, info->commandPool);
    VkResult result = pool ? device->next.AllocateCommandBuffers(handle, info, buffers) : REFUSED;
    for (uint32_t i = 0; result == VK_SUCCESS && i < info->commandBufferCount; i++) {
        CommandBuffer *commands = object_add(device, VK_OBJECT_TYPE_COMMAND_BUFFER, ID(buffers[i]),
                                             sizeof *commands, &pool->object);
        commands->object.protected = pool->object.protected;
        commands->object.release = forget_recording;
        commands->device = device;
        commands->handle = buffers[i];
        commands->graphics = pool->graphics;
    }
    return result;
}

static void FreeCommandBuffers(VkDevice handle, VkCommandPool pool, uint32_t count,
                               const VkCommandBuffer *buffers)
{
    Device *device = device_of(handle);
    for (uint32_t i = 0; i < count; i++)
        object_remove(device, VK_OBJECT_TYPE_COMMAND_BUFFER, ID(buffers[i]));
    device->next.FreeCommandBuffers(handle, pool, count, buffers);
}

static VkResult BeginCommandBuffer(VkCommandBuffer handle, const VkCommandBufferBeginInfo *info)
{
    CommandBuffer *commands = commands_of(handle);
    forget_recording(commands->device, &commands->object);
    return commands->device->next.BeginCommandBuffer(handle, info);
}

const Hook command_buffer_hooks[] = {
    HOOK(CreateCommandPool),  HOOK(DestroyCommandPool), HOOK(AllocateCommandBuffers),
    HOOK(FreeCommandBuffers), HOOK(BeginCommandBuffer), END_OF_HOOKS,
};
