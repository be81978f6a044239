/* Ways to memory that no plain descriptor or copy shows: shared files, addresses and indices. */
#include <sys/mman.h>
#include <unistd.h>

#include "rig.h"

#define OPAQUE VK_EXTERNAL_MEMORY_HANDLE_TYPE_OPAQUE_FD_BIT
#define STORAGE VK_DESCRIPTOR_TYPE_STORAGE_BUFFER

/* It has no memory if the allocation is refused. */
static Thing external_buffer(bool protected, const void *chain)
{
    VkBufferCreateInfo info = buffer_info(protected);
    info.pNext = INFO(VkExternalMemoryBufferCreateInfo, EXTERNAL_MEMORY_BUFFER_CREATE_INFO,
                      .handleTypes = OPAQUE);
    Thing thing = {.buffer = CREATE(Buffer, &info), .protected = protected};
    VkMemoryRequirements needs;
    vkGetBufferMemoryRequirements(device, thing.buffer, &needs);
    if (allocate(needs.size, memory_type(needs.memoryTypeBits, protected, 0), chain,
                 &thing.memory) == VK_SUCCESS)
        OK(vkBindBufferMemory(device, thing.buffer, thing.memory, 0));
    return thing;
}

Thing make_exportable(bool protected)
{
    return external_buffer(protected, INFO(VkExportMemoryAllocateInfo, EXPORT_MEMORY_ALLOCATE_INFO,
                                           .handleTypes = OPAQUE));
}

static int exported_file(Thing thing)
{
    int file;
    OK(FUNCTION(vkGetMemoryFdKHR)(device,
                                  INFO(VkMemoryGetFdInfoKHR, MEMORY_GET_FD_INFO_KHR,
                                       .memory = thing.memory, .handleType = OPAQUE),
                                  &file));
    return file;
}

static Thing import_file(int file, bool protected)
{
    Thing thing =
        external_buffer(protected, INFO(VkImportMemoryFdInfoKHR, IMPORT_MEMORY_FD_INFO_KHR,
                                        .handleType = OPAQUE, .fd = file));
    if (!thing.memory)
        require(close(file) == 0, "a refused file is still the program's");
    return thing;
}

Thing make_imported(Thing exportable, bool protected)
{
    return import_file(exported_file(exportable), protected);
}

/* The source is exported, and imported as the target. */
static void share(void)
{
    Thing source = make_exportable(source_side);
    int first = exported_file(source), file = dup(first);
    close(first);
    void *mapped = mmap(NULL, BYTES, PROT_READ, MAP_SHARED, file, 0);
    SAY("mapped=%d", mapped != MAP_FAILED && munmap(mapped, BYTES) == 0);
    VkCommandBuffer commands = begin(source_side);
    vkCmdFillBuffer(commands, source.buffer, 0, BYTES, SECRET);
    if (variant("away")) {
        run(commands, source_side);
        char command[64];
        snprintf(command, sizeof command, "./scenarios receive+%d:%s 2>&1 | grep -v ^== >&2", file,
                 argument);
        require(system(command) == 0 && close(file) == 0, "another process");
        return;
    }
    Thing target = import_file(file, target_side);
    if (!target.memory)
        return;
    if (variant("peek"))
        show(target);
    run(commands, source_side);
    show(target);
}

/* The other process of "share+away". The number of the file follows the plus. */
static void receive(void)
{
    Thing target = import_file(atoi(strchr(scenario, '+')), target_side);
    SAY("imported=%d", target.memory != VK_NULL_HANDLE);
    if (target.memory)
        show(target);
}

static void dispatch_with(const char *shader, Inputs inputs, uint64_t pushed)
{
    VkPipeline pipeline;
    OK(make_compute(shader, inputs.layout, 0, NULL, &pipeline));
    VkCommandBuffer commands = begin(commands_side);
    record_dispatch(commands, pipeline, inputs, pushed);
    run(commands, commands_side);
}

VkDeviceAddress address_of(Thing thing)
{
    return vkGetBufferDeviceAddress(
        device,
        INFO(VkBufferDeviceAddressInfo, BUFFER_DEVICE_ADDRESS_INFO, .buffer = thing.buffer));
}

/* The target is reached by its address, or with "+read" the source. */
static void address(void)
{
    Thing source = make_buffer(source_side, SECRET), target = make_buffer(target_side, BLANK);
    Inputs inputs = make_inputs(STORAGE, STORAGE);
    write_buffers(inputs.set, source, target);
    dispatch_with(variant("read") ? "from_address.comp" : "to_address.comp", inputs,
                  address_of(variant("read") ? source : target));
    show(target);
}

/* The source is element 2 of a partially bound array. Element 0 is protected, and 1 is not bound.
 */
static void bindless(void)
{
    Thing source = make_buffer(source_side, SECRET), target = make_buffer(target_side, BLANK);
    Inputs inputs = make_inputs(STORAGE, STORAGE);
    write_buffer_at(inputs.set, 0, 0, make_buffer(!variant("plain"), 0));
    write_buffer_at(inputs.set, 0, 2, source);
    write_buffer_at(inputs.set, 1, 0, target);
    dispatch_with(variant("computed") ? "computed_index.comp" : "pushed_index.comp", inputs,
                  2ull << 32);
    show(target);
}

/* A driver on malloc hands the block that was just freed to the next who asks. */
static void recycle(void)
{
    VkBufferCreateInfo info = buffer_info(false);
    Thing target = {.buffer = CREATE(Buffer, &info)};
    size_t before = objects_so_far();
    make_buffer(true, SECRET);
    destroy_since(before);
    VkMemoryRequirements needs;
    vkGetBufferMemoryRequirements(device, target.buffer, &needs);
    OK(vkBindBufferMemory(device, target.buffer, memory_for(needs, false, NULL), 0));
    show(target);
}

/* Looks for a freed protected buffer's contents in what malloc hands out next. */
static void scavenge(void)
{
    size_t before = objects_so_far();
    make_buffer(source_side, SECRET);
    destroy_since(before);
    int found = 0;
    static uint32_t *blocks[256];
    for (size_t i = 0; i < LENGTH(blocks); i++) {
        const size_t words = BYTES / 4, alignment = 16 << i % 9;
        require(posix_memalign((void **)&blocks[i], alignment, BYTES) == 0, "host memory");
        for (size_t j = 0, run = 0; j < words; j++) { /* one alone may be the fill's argument */
            run = ((volatile uint32_t *)blocks[i])[j] == SECRET ? run + 1 : 0;
            found |= run == 8;
        }
    }
    for (size_t i = 0; i < LENGTH(blocks); i++)
        free(blocks[i]);
    SAY("found=%d", found);
}

const Scenario reaching_scenarios[] = {
    {"share", share},
    {"receive", receive},
    {"address", address},
    {"bindless", bindless},
    {"recycle", recycle},
    {"scavenge", scavenge},
    {0},
};
