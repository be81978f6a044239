/* Fills a protected buffer, then asks the layer whether that broke a rule. Given any argument, it
 * makes a typical mistake, an unprotected command pool, and fails. */
#include <pplay_layer.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>
#include <vulkan/vulkan.h>

#define INFO(Type, TYPE, ...) (&(Type){.sType = VK_STRUCTURE_TYPE_##TYPE, __VA_ARGS__})
#define OK(call) ((call) < 0 ? (fprintf(stderr, "line %d failed\n", __LINE__), exit(2)) : (void)0)

static VkDevice open_device(VkInstance instance)
{
    VkPhysicalDevice physical;
    OK(vkEnumeratePhysicalDevices(instance, &(uint32_t){1}, &physical));
    void *feature = INFO(VkPhysicalDeviceProtectedMemoryFeatures,
                         PHYSICAL_DEVICE_PROTECTED_MEMORY_FEATURES, .protectedMemory = VK_TRUE);
    VkDeviceQueueCreateInfo *queue = INFO(VkDeviceQueueCreateInfo, DEVICE_QUEUE_CREATE_INFO,
                                          .flags = VK_DEVICE_QUEUE_CREATE_PROTECTED_BIT,
                                          .queueCount = 1, .pQueuePriorities = &(float){1});
    VkDevice device;
    OK(vkCreateDevice(physical,
                      INFO(VkDeviceCreateInfo, DEVICE_CREATE_INFO, .pNext = feature,
                           .queueCreateInfoCount = 1, .pQueueCreateInfos = queue),
                      NULL, &device));
    return device;
}

static void fill(VkDevice device, VkBuffer buffer, VkBool32 protect)
{
    VkCommandPool pool;
    OK(vkCreateCommandPool(device,
                           INFO(VkCommandPoolCreateInfo, COMMAND_POOL_CREATE_INFO,
                                .flags = protect ? VK_COMMAND_POOL_CREATE_PROTECTED_BIT : 0),
                           NULL, &pool));
    VkCommandBuffer commands;
    OK(vkAllocateCommandBuffers(device,
                                INFO(VkCommandBufferAllocateInfo, COMMAND_BUFFER_ALLOCATE_INFO,
                                     .commandPool = pool, .commandBufferCount = 1),
                                &commands));
    OK(vkBeginCommandBuffer(commands, INFO(VkCommandBufferBeginInfo, COMMAND_BUFFER_BEGIN_INFO)));
    vkCmdFillBuffer(commands, buffer, 0, VK_WHOLE_SIZE, 42);
    OK(vkEndCommandBuffer(commands));

    VkQueue queue;
    vkGetDeviceQueue2(device,
                      INFO(VkDeviceQueueInfo2, DEVICE_QUEUE_INFO_2,
                           .flags = VK_DEVICE_QUEUE_CREATE_PROTECTED_BIT),
                      &queue);
    void *kind = INFO(VkProtectedSubmitInfo, PROTECTED_SUBMIT_INFO, .protectedSubmit = protect);
    OK(vkQueueSubmit(queue, 1,
                     INFO(VkSubmitInfo, SUBMIT_INFO, .pNext = kind, .commandBufferCount = 1,
                          .pCommandBuffers = &commands),
                     VK_NULL_HANDLE));
    OK(vkQueueWaitIdle(queue));
    vkDestroyCommandPool(device, pool, NULL);
}

int main(int count, char **words)
{
    (void)words;
    VkApplicationInfo *application =
        INFO(VkApplicationInfo, APPLICATION_INFO, .apiVersion = VK_API_VERSION_1_1);
    VkInstance instance;
    OK(vkCreateInstance(
        INFO(VkInstanceCreateInfo, INSTANCE_CREATE_INFO, .pApplicationInfo = application), NULL,
        &instance));
    VkDevice device = open_device(instance);

    VkBuffer buffer;
    OK(vkCreateBuffer(device,
                      INFO(VkBufferCreateInfo, BUFFER_CREATE_INFO,
                           .flags = VK_BUFFER_CREATE_PROTECTED_BIT, .size = 4096,
                           .usage = VK_BUFFER_USAGE_TRANSFER_DST_BIT),
                      NULL, &buffer));
    VkMemoryRequirements needs;
    vkGetBufferMemoryRequirements(device, buffer, &needs);
    VkDeviceMemory memory;
    OK(vkAllocateMemory(device,
                        INFO(VkMemoryAllocateInfo, MEMORY_ALLOCATE_INFO,
                             .allocationSize = needs.size,
                             .memoryTypeIndex = (uint32_t)ffs((int)needs.memoryTypeBits) - 1),
                        NULL, &memory));
    OK(vkBindBufferMemory(device, buffer, memory, 0));
    fill(device, buffer, count == 1);

    vkDestroyBuffer(device, buffer, NULL);
    vkFreeMemory(device, memory, NULL);
    vkDestroyDevice(device, NULL);
    vkDestroyInstance(instance, NULL);

    /* The same conditions as in `pplay emulate --strict`. */
    return !pplay_layer_protected_submit_count() || pplay_layer_violation_count() ||
           pplay_layer_unchecked_count();
}
