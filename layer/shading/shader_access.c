/* Checks what the bound shaders would read and write through the bound descriptors. */
#include <stdio.h>

#include "enforce/commands.h"
#include "shading/descriptors.h"
#include "shading/pipelines.h"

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

/* Whether the slot was written, and its resource has not been destroyed since. */
static bool is_valid(Device *device, const Slot *slot)
{
    const Object *resource = object_find(device, slot->resource.type, slot->resource.handle);
    return slot->written &&
           (!slot->resource.handle || (resource && resource->serial == slot->serial));
}

static bool is_partially_bound(const Binding *binding)
{
    return binding->flags & VK_DESCRIPTOR_BINDING_PARTIALLY_BOUND_BIT;
}

/* Whether the layer knows the resource behind every descriptor that the shader must have. */
static bool is_known(const CommandBuffer *commands, const ShaderUse *use, Descriptors *descriptors)
{
    const Binding *binding = find_binding(descriptors, use->binding);
    if (!binding || !binding->has_slots)
        return binding;
    bool every = use->element == EVERY_ELEMENT;
    /* A partially bound array may have holes. One matters only if the shader is seen to pick it,
     * and some resource there would break a rule. */
    const Binding any = {.protected_count = 1, .unprotected_writable_count = 1};
    if (is_partially_bound(binding) &&
        (every || !could_break_a_rule(commands->object.protected, use, &any)))
        return true;
    const Slot *slots = &descriptors->slots[binding->first_slot];
    if (!every)
        return use->element < binding->count && is_valid(commands->device, &slots[use->element]);
    for (uint32_t i = 0; i < binding->count; i++)
        if (!is_valid(commands->device, &slots[i]))
            return false;
    return binding->count;
}

typedef struct {
    const char *rule, *problem; /* NULL if the use is legal */
    Reference resource;
    bool uncertain; /* the shader may pick another element instead, which would be legal */
} Violation;

static Violation find_violation(const CommandBuffer *commands, const ShaderUse *use,
                                Descriptors *descriptors)
{
    Violation found = {0};
    const Binding *binding = find_binding(descriptors, use->binding);
    if (!binding || !could_break_a_rule(commands->object.protected, use, binding))
        return found;
    bool every = use->element == EVERY_ELEMENT;
    /* Only a partially bound array may hold forbidden or destroyed resources that go unused. */
    bool lenient = every && is_partially_bound(binding);
    uint32_t end = every || use->element >= binding->count ? binding->count : use->element + 1;
    for (uint32_t i = every ? 0 : use->element; i < end; i++) {
        const Slot *slot = &descriptors->slots[binding->first_slot + i];
        if (!slot->resource.handle)
            continue;
        const char *problem;
        const char *rule = broken_rule(commands->object.protected, use, slot, &problem);
        if (rule && !found.rule && (!lenient || is_valid(commands->device, slot)))
            found = (Violation){rule, problem, slot->resource, found.uncertain};
        found.uncertain |= lenient && !rule;
        if (found.rule && found.uncertain == lenient)
            break;
    }
    return found;
}

static bool refuse_use(const CommandBuffer *commands, const DescriptorUse *use, Violation violation)
{
    Device *device = commands->device;
    char sentence[128];
    snprintf(sentence, sizeof sentence, "%s through set %u, binding %u", violation.problem,
             use->shader.set, use->shader.binding);
    return refuse_access(commands, use->command, violation.rule, sentence,
                         FIND(device, PIPELINE, use->pipeline),
                         object_find(device, violation.resource.type, violation.resource.handle));
}

/* In a partially bound array only the element that the shader picks counts. If its index is a push
 * constant, this fills in the value that was pushed. */
static ShaderUse with_pushed_index(const CommandBuffer *commands, ShaderUse use,
                                   const Binding *binding)
{
    uint32_t word = use.push_offset / 4;
    if (is_partially_bound(binding) && word < MOST_PUSHED_WORDS &&
        commands->constants[word].stages & use.stage)
        use.element = commands->constants[word].value;
    return use;
}

void defer_use(CommandBuffer *commands, DescriptorUse use)
{
    /* Consecutive draws mostly use the same descriptors, so a recent entry need not be added
     * again. */
    uint32_t count = commands->deferred_count;
    for (uint32_t i = count > RECENT_USES ? count - RECENT_USES : 0; i < count; i++) {
        const DescriptorUse *known = &commands->deferred_uses[i];
        if (known->set == use.set && known->pipeline == use.pipeline &&
            same_descriptor(&known->shader, &use.shader))
            return;
    }
    APPEND(commands->deferred_uses, commands->deferred_count, use);
}

/* A device address must never point into a protected buffer, so whatever is written through one is
 * unprotected. */
static bool admit_traits(CommandBuffer *commands, const char *command, const Pipeline *pipeline)
{
    unsigned traits = pipeline->uses.traits;
    bool protected = commands->object.protected;
    /* With protectedNoFault it may point into one, and the write is then legal. */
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
                              const Pipeline *pipeline)
{
    uint32_t earlier_count = commands->deferred_count;
    bool all_known = true;
    for (uint32_t i = 0; i < pipeline->uses.count; i++) {
        const ShaderUse *shader = &pipeline->uses.items[i];
        bool tracked = shader->set < MOST_BOUND_SETS;
        VkDescriptorSet set = tracked ? bound->sets[shader->set] : VK_NULL_HANDLE;
        bool pushed = bound->pushed && bound->pushed_set == shader->set;
        Descriptors *descriptors = pushed ? bound->pushed : descriptors_of(commands->device, set);
        const Binding *binding = find_binding(descriptors, shader->binding);
        all_known &= binding && bound->compatibility[shader->set] &&
                     bound->compatibility[shader->set] == pipeline->compatibility[shader->set];
        if (!binding)
            continue;
        DescriptorUse use = {command, bound->pipeline, set,
                             with_pushed_index(commands, *shader, binding)};
        bool may_change = binding->flags & (VK_DESCRIPTOR_BINDING_UPDATE_AFTER_BIND_BIT |
                                            VK_DESCRIPTOR_BINDING_UPDATE_UNUSED_WHILE_PENDING_BIT);
        Violation violation =
            may_change ? (Violation){0} : find_violation(commands, &use.shader, descriptors);
        if (violation.rule && !violation.uncertain) {
            if (refuse_use(commands, &use, violation))
                continue;
            commands->deferred_count = earlier_count;
            return false;
        }
        /* Every set is checked again at submit, because drivers also see illegal updates. */
        if (!pushed)
            defer_use(commands, use);
        else if (violation.rule)
            note_unchecked(&commands->unchecked, BY_ARRAY_INDEX, command, bound->pipeline);
        else
            all_known &= is_known(commands, &use.shader, descriptors);
    }
    if (!all_known)
        note_unchecked(&commands->unchecked, BY_UNKNOWN_DESCRIPTOR, command, bound->pipeline);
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
    else if (!admit_descriptors(commands, command, bound, pipeline))
        return false;
    if (bound->pipeline_undefined)
        note_unchecked(unchecked, BY_UNKNOWN_PIPELINE, command, bound->pipeline);
    if (pipeline->uses.traits & (READS_ADDRESSES | WRITES_ADDRESSES))
        note_unchecked(unchecked, BY_ADDRESS, command, bound->pipeline);
    if (pipeline->uses.traits & NOT_FOLLOWED)
        note_unchecked(unchecked, BY_SHADER_CODE, command, bound->pipeline);
    return true;
}

bool admit_deferred_uses(const CommandBuffer *commands, UncheckedUses *unchecked)
{
    if (!commands->deferred_count)
        return true;
    Device *device = commands->device;
    bool admitted = true;
    pthread_mutex_lock(&device->descriptor_lock);
    for (uint32_t i = 0; admitted && i < commands->deferred_count; i++) {
        const DescriptorUse *use = &commands->deferred_uses[i];
        Descriptors *descriptors = descriptors_of(device, use->set);
        Violation violation = find_violation(commands, &use->shader, descriptors);
        if (violation.rule && violation.uncertain)
            note_unchecked(unchecked, BY_ARRAY_INDEX, use->command, use->pipeline);
        else if (violation.rule)
            admitted = refuse_use(commands, use, violation);
        else if (!is_known(commands, &use->shader, descriptors))
            note_unchecked(unchecked, BY_UNKNOWN_DESCRIPTOR, use->command, use->pipeline);
    }
    pthread_mutex_unlock(&device->descriptor_lock);
    return admitted;
}
