/* Seeded sequences of commands over protected and plain resources.
 *
 * Only protected resources start with the secret. The generator knows from the specification's
 * access rules whether a sequence is legal; the layer says whether it reported; the host looks for
 * the secret. Each run prints those three and its steps. */
#include <dlfcn.h>

#include "rig.h"

#define STORAGE VK_DESCRIPTOR_TYPE_STORAGE_BUFFER
#define POOL 4 /* of buffers and of images: two plain ones, then two protected */

static uint64_t state;
static Thing buffers[POOL], images[POOL];
static Inputs inputs;
static VkPipeline copying, addressing, showing, fetching;

static struct {
    bool careless, legal, protected;
    VkCommandBuffer commands;
    char steps[512];
} now;

static uint32_t below(uint32_t limit)
{
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(state >> 33) % limit;
}

/* A careless run sometimes takes the other side. */
static bool side(bool right)
{
    bool slips = now.careless && below(4) == 0;
    now.legal &= !slips;
    return right != slips;
}

/* Sources and targets take different slots, so that no copy overlaps itself. */
static uint32_t source_slot;

static Thing source(const Thing *pool)
{
    return pool[2 * (now.protected ? below(4) > 0 : side(false)) + source_slot];
}

static Thing target(const Thing *pool)
{
    return pool[2 * side(now.protected) + !source_slot];
}

#define LAYERS {VK_IMAGE_ASPECT_COLOR_BIT, 0, 0, 1}
#define EXTENT {SIDE, SIDE, 1}
static const VkBufferImageCopy whole = {0, 0, 0, LAYERS, {0}, EXTENT};

static void copy_between(Thing from, Thing to)
{
    if (from.buffer && to.buffer)
        vkCmdCopyBuffer(now.commands, from.buffer, to.buffer, 1, &(VkBufferCopy){.size = BYTES});
    else if (from.buffer)
        vkCmdCopyBufferToImage(now.commands, from.buffer, to.image, GENERAL, 1, &whole);
    else if (to.buffer)
        vkCmdCopyImageToBuffer(now.commands, from.image, GENERAL, to.buffer, 1, &whole);
    else
        vkCmdCopyImage(now.commands, from.image, GENERAL, to.image, GENERAL, 1,
                       &(VkImageCopy){LAYERS, {0}, LAYERS, {0}, EXTENT});
}

static void copy(void)
{
    Thing from = source(below(2) ? buffers : images);
    copy_between(from, target(below(2) ? buffers : images));
}

static void blit(void)
{
    Thing from = source(images), to = target(images);
    vkCmdBlitImage(now.commands, from.image, GENERAL, to.image, GENERAL, 1,
                   &(VkImageBlit){LAYERS, {{0}, EXTENT}, LAYERS, {{0}, EXTENT}}, VK_FILTER_NEAREST);
}

static Inputs inputs_of(Thing from, Thing to)
{
    Inputs own = inputs;
    own.set = make_set(inputs.set_layout, (VkDescriptorType[]){STORAGE, STORAGE});
    write_buffers(own.set, from, to);
    return own;
}

static void dispatch(void)
{
    Thing from = source(buffers);
    Inputs own = inputs_of(from, target(buffers));
    record_dispatch(now.commands, copying, own, 0);
    if (below(2) && side(false)) /* a set in use must not change */
        write_buffers(own.set, buffers[2], buffers[0]);
}

static void by_address(void)
{
    if (now.protected && !side(false)) /* it writes plain memory */
        return;
    record_dispatch(now.commands, addressing, inputs_of(source(buffers), buffers[0]),
                    address_of(buffers[!source_slot]));
}

static void draw(void)
{
    /* The second binding is not used, so it may hold anything. */
    Thing from = source(buffers);
    Inputs own = inputs_of(from, buffers[below(POOL)]);
    begin_pass(now.commands, VK_NULL_HANDLE, target(images));
    vkCmdBindPipeline(now.commands, VK_PIPELINE_BIND_POINT_GRAPHICS, showing);
    vkCmdBindDescriptorSets(now.commands, VK_PIPELINE_BIND_POINT_GRAPHICS, own.layout, 0, 1,
                            &own.set, 0, NULL);
    vkCmdDraw(now.commands, 3, 1, 0, 0);
    vkCmdEndRendering(now.commands);
}

static void vertices(void)
{
    begin_pass(now.commands, VK_NULL_HANDLE, target(images));
    vkCmdBindPipeline(now.commands, VK_PIPELINE_BIND_POINT_GRAPHICS, fetching);
    vkCmdBindVertexBuffers(now.commands, 0, 1, &buffers[2 * side(false)].buffer,
                           &(VkDeviceSize){0});
    vkCmdDraw(now.commands, 3, 1, 0, 0);
    vkCmdEndRendering(now.commands);
}

/* A new buffer on the memory of an old one. */
static void alias(void)
{
    Thing old = buffers[2 * side(now.protected) + source_slot];
    VkBufferCreateInfo info = buffer_info(now.protected);
    Thing twin = {.buffer = CREATE(Buffer, &info)};
    vkBindBufferMemory(device, twin.buffer, old.memory, 0);
    copy_between(twin, target(buffers));
}

static void import(void)
{
    Thing exported = make_exportable(side(now.protected));
    VkCommandBuffer filling = begin(exported.protected);
    vkCmdFillBuffer(filling, exported.buffer, 0, BYTES, exported.protected ? SECRET : BLANK);
    run(filling, exported.protected);
    Thing imported = make_imported(exported, now.protected);
    if (imported.memory)
        copy_between(imported, target(buffers));
}

static void secondary(void)
{
    VkCommandBuffer primary = now.commands;
    bool protected = now.protected;
    now.protected = side(protected);
    now.commands = begin_level(
        now.protected, INFO(VkCommandBufferInheritanceInfo, COMMAND_BUFFER_INHERITANCE_INFO));
    (below(2) ? copy : dispatch)();
    end(now.commands);
    vkCmdExecuteCommands(primary, 1, &now.commands);
    now.commands = primary;
    now.protected = protected;
}

static void take_steps(void)
{
#define STEP(name) \
    { \
        #name, name \
    }
    static const Scenario steps[] = {
        STEP(copy), STEP(copy),     STEP(copy),  STEP(blit),   STEP(dispatch), STEP(by_address),
        STEP(draw), STEP(vertices), STEP(alias), STEP(import), STEP(secondary)};
    now.protected = below(2);
    now.commands = begin(now.protected);
    strcat(now.steps, now.protected ? " P:" : " U:");
    for (uint32_t count = 1 + below(3); count--;) {
        const Scenario *step = &steps[below(LENGTH(steps))];
        strcat(strcat(now.steps, " "), step->name);
        source_slot = below(2);
        step->act();
        barrier(now.commands);
    }
    run(now.commands, below(4) ? now.protected : side(now.protected));
}

static void reset(void)
{
    for (int protected = 0; protected < 2; protected++) {
        now.commands = begin(protected);
        for (int i = 2 * protected; i < 2 * protected + 2; i++) {
            vkCmdFillBuffer(now.commands, buffers[i].buffer, 0, BYTES, protected ? SECRET : BLANK);
            barrier(now.commands);
            copy_between(buffers[i], images[i]);
        }
        run(now.commands, protected);
    }
}

static bool secret_reached_host(void)
{
    for (int i = 0; i < 2; i++)
        if (first_word(buffers[i]) == SECRET || first_word(images[i]) == SECRET)
            return true;
    return false;
}

static void prepare(void)
{
    scenario = "address"; /* so that buffers have one */
    for (int i = 0; i < POOL; i++) {
        buffers[i] = make_buffer(i >= 2, BLANK);
        images[i] = make_image(i >= 2, BLANK);
    }
    inputs = make_inputs(STORAGE, STORAGE);
    OK(make_compute("buffers.comp", inputs.layout, 0, NULL, &copying));
    OK(make_compute("to_address.comp", inputs.layout, 0, NULL, &addressing));
    showing = make_graphics(VK_NULL_HANDLE, inputs.layout, 0, 0);
    scenario = "vertices";
    fetching = make_graphics(VK_NULL_HANDLE, inputs.layout, 0, 0);
}

/* The argument is FIRST,COUNT, of seeds. With "+legal" no run is careless. */
static void sequences(void)
{
    void *library = dlopen("./layer/libVkLayer_pplay.so", RTLD_NOW | RTLD_NOLOAD);
    uint64_t (*violations)(void) = dlsym(library, "pplay_layer_violation_count");
    uint64_t (*unchecked)(void) = dlsym(library, "pplay_layer_unchecked_count");
    unsigned first, count;
    require(sscanf(argument, "%u,%u", &first, &count) == 2, "seeds");
    bool only_legal = variant("legal");
    prepare();
    for (unsigned seed = first; seed < first + count; seed++) {
        size_t objects = objects_so_far();
        uint64_t reports = violations() + unchecked();
        state = seed * 0x9E3779B97F4A7C15u;
        now = (typeof(now)){.careless = below(3) && !only_legal, .legal = true};
        reset();
        for (uint32_t batches = 1 + below(2); batches--;)
            take_steps();
        bool leaked = secret_reached_host();
        SAY("run=%d %d %d seed %u%s", now.legal, violations() + unchecked() != reports, leaked,
            seed, now.steps);
        destroy_since(objects);
    }
    dlclose(library);
}

const Scenario sequence_scenarios[] = {{"sequences", sequences}, {0}};
