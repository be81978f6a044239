/* Tracks which buffer or image each descriptor refers to. */
#pragma once

#include "core/layer.h"

#define MOST_BOUND_SETS 32

/* One descriptor. */
typedef struct {
    Reference resource; /* zero for a null descriptor, and for a type without a buffer or image */
    uint64_t serial;    /* of that resource */
    bool written;       /* until then, the driver's descriptor holds whatever its pool held */
    bool protected;
    bool writable; /* it is a storage descriptor */
} Slot;

typedef struct {
    uint32_t number, first_slot, count;
    VkDescriptorBindingFlags flags;
    bool has_slots; /* false for samplers and inline uniform blocks, which lead to no memory */
    /* These counts spare a draw from searching a large array. */
    uint32_t protected_count, unprotected_writable_count;
} Binding;

/* The descriptors of one set, in one allocation that free() releases. A set layout is stored in the
 * same form, without the slots. */
typedef struct Descriptors {
    Slot *slots;
    uint64_t layout_hash; /* equal for identically defined set layouts */
    bool for_pushing;
    uint32_t binding_count;
    Binding bindings[]; /* in order of their numbers */
} Descriptors;

/* The record of a descriptor set or a set layout. */
typedef struct {
    Object object;
    Descriptors *descriptors;
} DescriptorOwner;

/* Each hash is 0 where the pipeline layout has no such set. */
typedef struct {
    DescriptorOwner owner; /* holds the layout of its push descriptors, or NULL */
    bool independent_sets;
    uint64_t set_hashes[MOST_BOUND_SETS];    /* each set's layout_hash */
    uint64_t compatibility[MOST_BOUND_SETS]; /* equal if two layouts are "compatible for set N" */
} PipelineLayout;

typedef struct {
    Object object;
    VkPipelineBindPoint bind_point;
    uint32_t count;
    VkDescriptorUpdateTemplateEntry entries[];
} UpdateTemplate;

/* `variable_count` sizes a binding of variable length. */
Descriptors *descriptors_from(const Descriptors *layout, uint32_t variable_count);
Binding *find_binding(Descriptors *descriptors, uint32_t number);

void apply_write(Device *device, Descriptors *descriptors, const VkWriteDescriptorSet *write);
void apply_template(Device *device, Descriptors *descriptors, const UpdateTemplate *template,
                    const void *data);

static inline Descriptors *descriptors_of(Device *device, VkDescriptorSet set)
{
    const DescriptorOwner *owner = FIND(device, DESCRIPTOR_SET, set);
    return owner ? owner->descriptors : NULL;
}
