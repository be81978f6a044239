/* One violation or unchecked use, on its way to each of its readers. */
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

/* Debug names and settings must not break a line or steer the terminal. */
char *make_printable(char *text);

void add_to_tally(const Finding *finding);

/* Returns whether one of the program's callbacks asked for the call to be stopped. */
bool tell_messengers(const Instance *instance, const Finding *finding);
