/* Judges what the bound shaders would read and write through the bound descriptors. */
#include <stdio.h>

#include "enforce/commands.h"
#include "shading/descriptors.h"
#include "shading/pipelines.h"

#define DESCRIPTORS_IN_MEMORY (0x20000000ull /* buffers */ | 1ull << 36 /* heaps */)
#define RECENT_USES 32

/* Returns the rule that this use of the slot breaks, or NULL. */
static const char *broken_rule(bool protected, const ShaderUse *use, const Slot *slot,
                               const char **problem)
{
    bool written = use->written && slot->writable;
    bool early = !(use->stage & (VK_SHADER_STAGE_FRAGMENT_BIT | VK_SHADER_STAGE_COMPUTE_BIT));
    if (!protected && slot->protected) {
        *problem = "accesses protected memory";
        return "02707";
    }
    if (protected && written && !slot->protected) {
        *problem = "writes unprotected memory";
        return "02712";
    }
    if (protected && early && slot->protected) {
        *problem = "accesses protected memory before the fragment stage";
        return written ? "02713" : "protected-access-before-fragment-stage";
    }
    return NULL;
}

static bool could_break_a_rule(bool protected, const ShaderUse *use, const Binding *binding)
{
    const char *problem;
    return (binding->protected_count &&
            broken_rule(protected, use, &(Slot){.protected = true, .writable = true}, &problem)) ||
           (binding->unprotected_writable_count &&
            broken_rule(protected, use, &(Slot){.writable = true}, &problem));
}

typedef struct {
    const char *rule, *problem; /* NULL if the use is legal */
    Reference resource;
    bool uncertain; /* the shader may well pick another element, which is legal */
} Breach;

static Breach find_breach(const CommandBuffer *commands, const ShaderUse *use,
                          Descriptors *descriptors)
{
    Breach breach = {0};
    const Binding *binding = find_binding(descriptors, use->binding);
    if (!binding || !could_break_a_rule(commands->object.protected, use, binding))
        return breach;
    bool every = use->element == EVERY_ELEMENT;
    /* Only there is it legal to hold what must not be used, even resources that are gone. */
    bool lenient = every && binding->flags & VK_DESCRIPTOR_BINDING_PARTIALLY_BOUND_BIT;
    uint32_t end = every || use->element >= binding->count ? binding->count : use->element + 1;
    for (uint32_t i = every ? 0 : use->element; i < end; i++) {
        const Slot *slot = &descriptors->slots[binding->first_slot + i];
        if (!slot->resource.handle)
            continue;
        const char *problem;
        const char *rule = broken_rule(commands->object.protected, use, slot, &problem);
        const Object *resource =
            rule && !breach.rule
                ? object_find(commands->device, slot->resource.type, slot->resource.handle)
                : NULL;
        if (rule && !breach.rule &&
            (!lenient || (resource && resource->protected == slot->protected)))
            breach = (Breach){rule, problem, slot->resource, breach.uncertain};
        breach.uncertain |= lenient && !rule;
        if (breach.rule && breach.uncertain == lenient)
            break;
    }
    return breach;
}

static bool refuse_breach(const CommandBuffer *commands, const DescriptorUse *use, Breach breach)
{
    Device *device = commands->device;
    char sentence[128];
    snprintf(sentence, sizeof sentence, "%s through set %u, binding %u", breach.problem,
             use->shader.set, use->shader.binding);
    return refuse_access(commands, use->command, breach.rule, sentence,
                         FIND(device, PIPELINE, use->pipeline),
                         object_find(device, breach.resource.type, breach.resource.handle));
}

/* In a partially bound array only the element that is picked counts. A push constant tells which.
 */
static ShaderUse with_pushed_index(const Bound *bound, ShaderUse use, const Binding *binding)
{
    uint32_t word = use.push_offset / 4;
    if (binding->flags & VK_DESCRIPTOR_BINDING_PARTIALLY_BOUND_BIT && word < MOST_PUSHED_WORDS &&
        bound->known_constants >> word & 1)
        use.element = bound->constants[word];
    return use;
}

void add_late_use(CommandBuffer *commands, DescriptorUse use)
{
    /* Draws in a row mostly repeat each other. */
    uint32_t count = commands->late_count;
    for (uint32_t i = count > RECENT_USES ? count - RECENT_USES : 0; i < count; i++) {
        const DescriptorUse *known = &commands->late_uses[i];
        if (known->set == use.set && known->pipeline == use.pipeline &&
            same_descriptor(&known->shader, &use.shader))
            return;
    }
    APPEND(commands->late_uses, commands->late_count, use);
}

/* No address may lead to a protected buffer, so whatever is written through one is unprotected. */
static bool admit_traits(CommandBuffer *commands, const char *command, const Pipeline *pipeline)
{
    unsigned traits = pipeline->uses.traits;
    bool protected = commands->object.protected;
    /* With protectedNoFault an address may, and then the write is legal. */
    bool may_be_protected = has_profile(commands->device->instance, PROFILE_NO_FAULT) &&
                            commands->device->protected_address_taken;
    if (protected && traits & QUERIES_RAYS)
        return refuse_command(commands, command, "04617", "queries rays", pipeline, NULL);
    if (protected && traits & WRITES_ADDRESSES && !may_be_protected)
        return refuse_access(
            commands, command, "02712",
            "writes through a device address, which may lead only to unprotected memory", pipeline,
            NULL);
    return true;
}

static bool admit_descriptors(CommandBuffer *commands, const char *command, const Bound *bound,
                              const ShaderUses *uses)
{
    uint32_t earlier_late_uses = commands->late_count;
    for (const ShaderUse *shader = uses->items; shader && shader < uses->items + uses->count;
         shader++) {
        VkDescriptorSet set =
            shader->set < MOST_BOUND_SETS ? bound->sets[shader->set] : VK_NULL_HANDLE;
        bool pushed = bound->pushed && bound->pushed_set == shader->set;
        Descriptors *descriptors = pushed ? bound->pushed : descriptors_of(commands->device, set);
        const Binding *binding = find_binding(descriptors, shader->binding);
        if (!binding)
            continue;
        DescriptorUse use = {command, bound->pipeline, set,
                             with_pushed_index(bound, *shader, binding)};
        bool may_change = binding->flags & (VK_DESCRIPTOR_BINDING_UPDATE_AFTER_BIND_BIT |
                                            VK_DESCRIPTOR_BINDING_UPDATE_UNUSED_WHILE_PENDING_BIT);
        Breach breach = may_change ? (Breach){0} : find_breach(commands, &use.shader, descriptors);
        if (breach.rule && !breach.uncertain) {
            if (refuse_breach(commands, &use, breach))
                continue;
            commands->late_count = earlier_late_uses;
            return false;
        }
        if (!pushed) /* drivers also take up changes that are not legal */
            add_late_use(commands, use);
        else if (breach.rule)
            note_unchecked(&commands->unchecked, BY_ARRAY_INDEX, command, bound->pipeline);
    }
    return true;
}

bool admit_shader_access(CommandBuffer *commands, const char *command, BindPoint point)
{
    const Bound *bound = &commands->bound[point];
    if (bound->refused)
        return false;
    UncheckedUses *unchecked = &commands->unchecked;
    const Pipeline *pipeline = FIND(commands->device, PIPELINE, bound->pipeline);
    if (!pipeline)
        return note_unchecked(unchecked, BY_SHADER_OBJECT, command, VK_NULL_HANDLE);
    if (!admit_traits(commands, command, pipeline))
        return false;
    if (pipeline->flags & DESCRIPTORS_IN_MEMORY)
        note_unchecked(unchecked, BY_DESCRIPTOR_BUFFER, command, bound->pipeline);
    else if (!admit_descriptors(commands, command, bound, &pipeline->uses))
        return false;
    if (pipeline->uses.traits & (READS_ADDRESSES | WRITES_ADDRESSES))
        note_unchecked(unchecked, BY_ADDRESS, command, bound->pipeline);
    if (pipeline->uses.traits & NOT_FOLLOWED)
        note_unchecked(unchecked, BY_SHADER_CODE, command, bound->pipeline);
    return true;
}

bool admit_late_uses(const CommandBuffer *commands, UncheckedUses *unchecked)
{
    if (!commands->late_count)
        return true;
    Device *device = commands->device;
    bool admitted = true;
    pthread_mutex_lock(&device->descriptor_lock);
    for (uint32_t i = 0; admitted && i < commands->late_count; i++) {
        const DescriptorUse *use = &commands->late_uses[i];
        Breach breach = find_breach(commands, &use->shader, descriptors_of(device, use->set));
        if (breach.rule && breach.uncertain)
            note_unchecked(unchecked, BY_ARRAY_INDEX, use->command, use->pipeline);
        else if (breach.rule)
            admitted = refuse_breach(commands, use, breach);
    }
    pthread_mutex_unlock(&device->descriptor_lock);
    return admitted;
}
