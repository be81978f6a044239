/* Keeps queries and timestamps out of protected commands, where they could measure protected
 * content. */
#include "emulate/queues.h"
#include "enforce/commands.h"

#define QUERY_RULE "query-in-protected-commands"

typedef struct {
    Object object;
    atomic_bool any_dropped; /* a wait for a dropped query's result would never end */
} QueryPool;

static VkResult CreateQueryPool(VkDevice handle, const VkQueryPoolCreateInfo *info,
                                const VkAllocationCallbacks *allocator, VkQueryPool *pool)
{
    Device *device = device_of(handle);
    VkResult result = device->next.CreateQueryPool(handle, info, allocator, pool);
    if (result == VK_SUCCESS)
        object_add(device, VK_OBJECT_TYPE_QUERY_POOL, ID(*pool), sizeof(QueryPool), NULL);
    return result;
}

DESTROY_HOOK(DestroyQueryPool, VkQueryPool, VK_OBJECT_TYPE_QUERY_POOL)

#define QUERY(name, refuse, rule, parameters, ...) \
    static void name parameters \
    { \
        const CommandBuffer *commands = commands_of(handle); \
        QueryPool *record = FIND(commands->device, QUERY_POOL, pool); \
        if (!commands->object.protected || \
            refuse(commands, "vk" #name, rule, "performs a query", record, NULL)) \
            commands->device->next.name(handle, __VA_ARGS__); \
        else \
            record->any_dropped = true; \
    }

QUERY(CmdBeginQuery, refuse_command, "01885",
      (VkCommandBuffer handle, VkQueryPool pool, uint32_t query, VkQueryControlFlags flags), pool,
      query, flags)
QUERY(CmdEndQuery, refuse_command, "01886",
      (VkCommandBuffer handle, VkQueryPool pool, uint32_t query), pool, query)
QUERY(CmdBeginQueryIndexedEXT, refuse_command, "01885",
      (VkCommandBuffer handle, VkQueryPool pool, uint32_t query, VkQueryControlFlags flags,
       uint32_t index),
      pool, query, flags, index)
QUERY(CmdEndQueryIndexedEXT, refuse_command, "02344",
      (VkCommandBuffer handle, VkQueryPool pool, uint32_t query, uint32_t index), pool, query,
      index)
QUERY(CmdWriteTimestamp, refuse_access, QUERY_RULE,
      (VkCommandBuffer handle, VkPipelineStageFlagBits stage, VkQueryPool pool, uint32_t query),
      stage, pool, query)
QUERY(CmdWriteTimestamp2, refuse_access, QUERY_RULE,
      (VkCommandBuffer handle, VkPipelineStageFlags2 stage, VkQueryPool pool, uint32_t query),
      stage, pool, query)

static void CmdCopyQueryPoolResults(VkCommandBuffer handle, VkQueryPool pool, uint32_t first,
                                    uint32_t count, VkBuffer buffer, VkDeviceSize offset,
                                    VkDeviceSize stride, VkQueryResultFlags flags)
{
    const CommandBuffer *commands = commands_of(handle);
    const QueryPool *record = FIND(commands->device, QUERY_POOL, pool);
    const Object *target = FIND(commands->device, BUFFER, buffer);
    if (record->any_dropped)
        flags &= ~VK_QUERY_RESULT_WAIT_BIT;
    if (commands->object.protected == is_protected(target) ||
        refuse_access(commands, "vkCmdCopyQueryPoolResults", "query-results-across-boundary",
                      is_protected(target) ? "writes protected memory"
                                           : "writes unprotected memory",
                      record, target))
        commands->device->next.CmdCopyQueryPoolResults(handle, pool, first, count, buffer, offset,
                                                       stride, flags);
}

static VkResult GetQueryPoolResults(VkDevice handle, VkQueryPool pool, uint32_t first,
                                    uint32_t count, size_t size, void *data, VkDeviceSize stride,
                                    VkQueryResultFlags flags)
{
    Device *device = device_of(handle);
    const QueryPool *record = FIND(device, QUERY_POOL, pool);
    if (device->lost)
        return VK_ERROR_DEVICE_LOST;
    if (record->any_dropped && flags & VK_QUERY_RESULT_WAIT_BIT) {
        wait_for_device(device);
        flags &= ~VK_QUERY_RESULT_WAIT_BIT;
    }
    return device->next.GetQueryPoolResults(handle, pool, first, count, size, data, stride, flags);
}

const Hook query_hooks[] = {
    HOOK(CreateQueryPool),
    HOOK(DestroyQueryPool),
    HOOK(CmdBeginQuery),
    HOOK(CmdEndQuery),
    HOOK(CmdBeginQueryIndexedEXT),
    HOOK(CmdEndQueryIndexedEXT),
    HOOK(CmdWriteTimestamp),
    HOOK(CmdWriteTimestamp2),
    HOOK(CmdCopyQueryPoolResults),
    HOOK(GetQueryPoolResults),
    END_OF_HOOKS,
};
