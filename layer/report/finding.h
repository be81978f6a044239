/* A violation or an unchecked use, as it is given to the tally and to debug messengers. */
#pragma once

#include "core/layer.h"

#define LINE_PREFIX "pplay layer: "

typedef struct {
    Kind kind;
    bool muted;
    const char *rule, *problem, *line;
    VkDebugUtilsObjectNameInfoEXT *objects;
    uint32_t object_count;
} Finding;

const char *object_type_name(VkObjectType type);

/* Replaces control characters, so that a debug name or a setting cannot break a line or send escape
 * sequences to the terminal. */
char *make_printable(char *text);

void add_to_tally(const Finding *finding);

/* Returns whether one of the program's callbacks asked for the call to be stopped. */
bool notify_messengers(const Instance *instance, const Finding *finding);
