/* Devices, their queues, threads, and lost devices. */
#include <pthread.h>
#include <time.h>

#include "rig.h"

/* device:21 has two protected queues and one plain. */
static void reopen(void)
{
    close_device();
    if (variant("instance")) {
        close_instance();
        open_instance();
    }
    SAY("result=%d", open_device(!variant("featureless"), argument[0] - '0', argument[1] - '0'));
}

static void fetch_queues(void)
{
    VkQueue second, again;
    VkDeviceQueueInfo2 *info = INFO(VkDeviceQueueInfo2, DEVICE_QUEUE_INFO_2,
                                    .flags = VK_DEVICE_QUEUE_CREATE_PROTECTED_BIT, .queueIndex = 1);
    if (variant("plain")) {
        vkGetDeviceQueue(device, 0, 0, &second);
        SAY("found=%d", second != NULL);
        return;
    }
    vkGetDeviceQueue2(device, info, &second);
    vkGetDeviceQueue2(device, info, &again);
    require(second == again && second != protected_queue,
            "a second queue with one handle of its own");
    name(VK_OBJECT_TYPE_QUEUE, second, "second");
    ((PFN_vkQueueInsertDebugUtilsLabelEXT)vkGetInstanceProcAddr(instance,
                                                                "vkQueueInsertDebugUtilsLabelEXT"))(
        second, INFO(VkDebugUtilsLabelEXT, DEBUG_UTILS_LABEL_EXT, .pLabelName = "label"));
    VkPrivateDataSlot slot =
        CREATE(PrivateDataSlot, INFO(VkPrivateDataSlotCreateInfo, PRIVATE_DATA_SLOT_CREATE_INFO));
    VkQueue both[] = {protected_queue, second};
    for (uint64_t i = 0; i < 2; i++)
        OK(vkSetPrivateData(device, VK_OBJECT_TYPE_QUEUE, (uint64_t)both[i], slot, 7 + i));
    for (int i = 0; i < 2; i++) {
        uint64_t value;
        vkGetPrivateData(device, VK_OBJECT_TYPE_QUEUE, (uint64_t)both[i], slot, &value);
        SAY("private=%d", (int)value);
        OK(submit(both[i], true, NULL, VK_NULL_HANDLE));
        OK(vkQueueWaitIdle(both[i]));
    }
}

/* Submits work that waits for `value - 1` and signals `value`. */
static void step(VkQueue queue, VkSemaphore semaphore, uint64_t value, VkCommandBuffer commands,
                 VkFence fence)
{
    const VkPipelineStageFlags any = VK_PIPELINE_STAGE_ALL_COMMANDS_BIT;
    uint64_t before = value - 1;
    VkSemaphoreSubmitInfo points[2];
    for (int i = 0; i < 2; i++)
        points[i] = *INFO(VkSemaphoreSubmitInfo, SEMAPHORE_SUBMIT_INFO, .semaphore = semaphore,
                          .value = before + i, .stageMask = any);
    if (variant("+2"))
        OK(vkQueueSubmit2(
            queue, 1,
            INFO(VkSubmitInfo2, SUBMIT_INFO_2, .waitSemaphoreInfoCount = 1,
                 .pWaitSemaphoreInfos = &points[0], .commandBufferInfoCount = 1,
                 .pCommandBufferInfos = INFO(VkCommandBufferSubmitInfo, COMMAND_BUFFER_SUBMIT_INFO,
                                             .commandBuffer = commands),
                 .signalSemaphoreInfoCount = 1, .pSignalSemaphoreInfos = &points[1]),
            fence));
    else
        OK(vkQueueSubmit(
            queue, 1,
            INFO(VkSubmitInfo, SUBMIT_INFO,
                 .pNext = INFO(VkTimelineSemaphoreSubmitInfo, TIMELINE_SEMAPHORE_SUBMIT_INFO,
                               .waitSemaphoreValueCount = 1, .pWaitSemaphoreValues = &before,
                               .signalSemaphoreValueCount = 1, .pSignalSemaphoreValues = &value),
                 .waitSemaphoreCount = 1, .pWaitSemaphores = &semaphore, .pWaitDstStageMask = &any,
                 .commandBufferCount = 1, .pCommandBuffers = &commands, .signalSemaphoreCount = 1,
                 .pSignalSemaphores = &semaphore),
            fence));
}

/* The first submit waits for the second, on the other queue, which waits for the host. */
static void wait_before_signal(void)
{
    Thing middle = make_buffer(false, BLANK), target = make_buffer(false, BLANK);
    VkCommandBuffer earlier = begin(false), last = begin(false);
    vkCmdFillBuffer(earlier, middle.buffer, 0, BYTES, SECRET);
    vkCmdCopyBuffer(last, middle.buffer, target.buffer, 1, &(VkBufferCopy){.size = BYTES});
    end(earlier);
    end(last);
    VkSemaphore timeline =
        CREATE(Semaphore, INFO(VkSemaphoreCreateInfo, SEMAPHORE_CREATE_INFO,
                               .pNext = INFO(VkSemaphoreTypeCreateInfo, SEMAPHORE_TYPE_CREATE_INFO,
                                             .semaphoreType = VK_SEMAPHORE_TYPE_TIMELINE)));
    VkFence fence = CREATE(Fence, INFO(VkFenceCreateInfo, FENCE_CREATE_INFO));
    step(protected_queue, timeline, 3, last, fence);
    step(plain_queue, timeline, 2, earlier, VK_NULL_HANDLE);
    require(vkGetFenceStatus(device, fence) == VK_NOT_READY, "work that still waits");
    OK(vkSignalSemaphore(device, INFO(VkSemaphoreSignalInfo, SEMAPHORE_SIGNAL_INFO,
                                      .semaphore = timeline, .value = 1)));
    OK(vkWaitForFences(device, 1, &fence, VK_TRUE, 60000000000));
    OK(vkDeviceWaitIdle(device));
    show(target);
}

static void *work(void *side)
{
    for (int i = 0; i < 100; i++) {
        make_image(side, SECRET);
        make_buffer(side, SECRET);
        OK(vkQueueWaitIdle(side ? protected_queue : plain_queue));
        destroy_all();
    }
    return NULL;
}

static void threads(void)
{
    pthread_t other;
    require(pthread_create(&other, NULL, work, &device) == 0, "a thread");
    work(NULL);
    pthread_join(other, NULL);
}

/* A second device, with no feature, lives and dies beside the first. */
static void two_devices(void)
{
    VkDevice first = device;
    VkQueue queues[] = {protected_queue, plain_queue};
    OK(open_device(false, 0, 1));
    show(make_buffer(false, SECRET));
    close_device();
    device = first;
    protected_queue = queues[0];
    plain_queue = queues[1];
    make_buffer(true, SECRET);
}

static int64_t microseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

/* submits:PUP makes one submit for each letter. */
static void submits(void)
{
    for (const char *side = argument; *side; side++) {
        VkFence fence = CREATE(Fence, INFO(VkFenceCreateInfo, FENCE_CREATE_INFO));
        int64_t start = microseconds();
        VkResult result = submit(protected_queue, *side == 'P', NULL, fence);
        SAY("result=%d\nmicroseconds=%d", result, (int)(microseconds() - start));
        require(vkWaitForFences(device, 1, &fence, VK_TRUE, UINT64_MAX) == result,
                "the same from a wait");
        require(vkGetFenceStatus(device, fence) == result, "the same from the fence");
        require(vkQueueWaitIdle(plain_queue) == result, "the same from the other queue");
        require(vkDeviceWaitIdle(device) == result, "the same from the device");
    }
}

const Scenario queue_scenarios[] = {
    {"device", reopen},
    {"fetch-queues", fetch_queues},
    {"wait-before-signal", wait_before_signal},
    {"threads", threads},
    {"two-devices", two_devices},
    {"submits", submits},
    {0},
};
