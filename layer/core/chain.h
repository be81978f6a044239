/* Reads and edits pNext chains. `head` is the structure that the chain hangs from. */
#pragma once

#include <stdbool.h>

#include "core/newer_vulkan.h"
#include "core/scratch.h"

#define CHAIN_FIND(head, type) chain_find(head, VK_STRUCTURE_TYPE_##type)
#define CHAIN_EDIT(scratch, head, type) chain_edit(scratch, head, VK_STRUCTURE_TYPE_##type)
#define CHAIN_REMOVE(scratch, head, type) chain_remove(scratch, head, VK_STRUCTURE_TYPE_##type)

void *chain_find(const void *head, VkStructureType type);

/* Input chains are const, so `head` must be the layer's own copy. Both functions copy the links
 * that lead to the structure of that type. chain_edit returns a writable copy of the structure, or
 * NULL if the chain has none. */
void *chain_edit(Scratch *scratch, void *head, VkStructureType type);
void chain_remove(Scratch *scratch, void *head, VkStructureType type);

/* Output chains are writable. chain_hide unlinks structures that the driver must not see, and
 * chain_restore puts every link back. */
typedef struct HiddenLink HiddenLink;
HiddenLink *chain_hide(Scratch *scratch, void *head, bool (*hides)(VkStructureType));
void chain_restore(const HiddenLink *hidden);
