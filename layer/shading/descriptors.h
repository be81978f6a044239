/* Which buffer or image each descriptor refers to. */
#pragma once

#include "core/layer.h"

typedef struct {
    Reference resource;
    bool protected;
    bool writable; /* a storage descriptor */
} Slot;

typedef struct {
    uint32_t number, first_slot, count;
    VkDescriptorBindingFlags flags;
    /* These spare a draw from searching a large array. */
    uint32_t protected_count, unprotected_writable_count;
} Binding;

/* One allocation, released by free(). A layout is one whose slots are left out. */
typedef struct Descriptors {
    Slot *slots;
    bool for_pushing;
    uint32_t binding_count;
    Binding bindings[]; /* in order of their numbers */
} Descriptors;

/* The record of a set, a set layout, or a pipeline layout (for its push descriptors, if any). */
typedef struct {
    Object object;
    Descriptors *descriptors;
} DescriptorOwner;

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
