/* The names that one Vulkan function has gained as its extension was promoted. */
#pragma once

typedef struct {
    const char *stem;
    const char *suffixes[4]; /* the core name's is empty and comes last; NULL ends the list */
} Aliases;

/* Returns NULL if the function has one name only, or if the layer does not use it. */
const Aliases *aliases_of(const char *name);
