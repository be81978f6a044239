/* Judges what the bound shaders would read and write through the bound descriptors. */
#include <stdio.h>

#include "enforce/commands.h"
#include "shading/descriptors.h"
#include "shading/pipelines.h"

#define DESCRIPTOR_BUFFER_PIPELINE 0x20000000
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

static bool admit_use(const CommandBuffer *commands, const DescriptorUse *use,
                      Descriptors *descriptors)
{
    Device *device = commands->device;
    const ShaderUse *shader = &use->shader;
    const Binding *binding = find_binding(descriptors, shader->binding);
    if (!binding || !could_break_a_rule(commands->object.protected, shader, binding))
        return true;
    bool every = shader->element == EVERY_ELEMENT;
    for (uint32_t i = every ? 0 : shader->element; i < binding->count; i++) {
        const Slot *slot = &descriptors->slots[binding->first_slot + i];
        const char *problem;
        const char *rule = broken_rule(commands->object.protected, shader, slot, &problem);
        /* An array may keep descriptors of resources that are gone. */
        const Object *resource =
            rule ? object_find(device, slot->resource.type, slot->resource.handle) : NULL;
        if (resource && resource->protected == slot->protected) {
            char sentence[128];
            snprintf(sentence, sizeof sentence, "%s through set %u, binding %u", problem,
                     shader->set, shader->binding);
            return refuse_access(commands, use->command, rule, sentence,
                                 FIND(device, PIPELINE, use->pipeline), resource);
        }
        if (!every)
            break;
    }
    return true;
}

static bool changes_until_submit(Descriptors *descriptors, uint32_t number)
{
    const Binding *binding = find_binding(descriptors, number);
    return binding && binding->flags & (VK_DESCRIPTOR_BINDING_UPDATE_AFTER_BIND_BIT |
                                        VK_DESCRIPTOR_BINDING_UPDATE_UNUSED_WHILE_PENDING_BIT);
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

bool admit_shader_access(CommandBuffer *commands, const char *command, BindPoint point)
{
    const Bound *bound = &commands->bound[point];
    const Pipeline *pipeline = FIND(commands->device, PIPELINE, bound->pipeline);
    if (bound->refused || !pipeline || pipeline->flags & DESCRIPTOR_BUFFER_PIPELINE)
        return !bound->refused;
    uint32_t earlier_late_uses = commands->late_count;
    for (uint32_t i = 0; i < pipeline->uses.count; i++) {
        ShaderUse shader = pipeline->uses.items[i];
        DescriptorUse use = {
            command, bound->pipeline,
            shader.set < MOST_BOUND_SETS ? bound->sets[shader.set] : VK_NULL_HANDLE, shader};
        bool pushed = bound->pushed && bound->pushed_set == shader.set;
        Descriptors *descriptors =
            pushed ? bound->pushed : descriptors_of(commands->device, use.set);
        if (!pushed && changes_until_submit(descriptors, shader.binding)) {
            add_late_use(commands, use);
        } else if (!admit_use(commands, &use, descriptors)) {
            commands->late_count = earlier_late_uses;
            return false;
        }
    }
    return true;
}

bool admit_late_uses(const CommandBuffer *commands)
{
    if (!commands->late_count)
        return true;
    Device *device = commands->device;
    bool admitted = true;
    pthread_mutex_lock(&device->descriptor_lock);
    for (uint32_t i = 0; admitted && i < commands->late_count; i++) {
        const DescriptorUse *use = &commands->late_uses[i];
        admitted = admit_use(commands, use, descriptors_of(device, use->set));
    }
    pthread_mutex_unlock(&device->descriptor_lock);
    return admitted;
}
