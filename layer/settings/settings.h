/* The settings that VkLayer_pplay.json describes. Each key names a member of Settings. */
#pragma once

#include <limits.h>
#include <stdbool.h>

#include "core/newer_vulkan.h"
#include "core/scratch.h"
#include "setting_table.h" /* made from the manifest by setting_table.cmake */

#define PROFILE_CONSTANT(constant, name, bit) constant = 1 << bit,
typedef enum { PROFILES(PROFILE_CONSTANT) } Profile;

typedef enum {
    FAULT_DEVICE_LOST,
    FAULT_OUT_OF_MEMORY,
    FAULT_OUT_OF_DATE,
    FAULT_SUBOPTIMAL,
    FAULT_DROP_PROTECTED_WORK,
    FAULT_CORRUPT_PROTECTED_WORK,
    FAULT_KINDS,
} Fault;

extern const char *const fault_names[FAULT_KINDS];

typedef struct {
    uint32_t every; /* 0: never */
    uint32_t times; /* 0: without end */
} FaultPlan;

/* The C type for each type of setting in the manifest. */
typedef bool SettingBOOL;
typedef uint32_t SettingINT, SettingFLAGS;
typedef double SettingFLOAT;
typedef char SettingSTRING[PATH_MAX], SettingLIST[PATH_MAX], SettingSAVE_FILE[PATH_MAX];

#define SETTING_MEMBER(type, key, ...) Setting##type key;
typedef struct {
    SETTINGS(SETTING_MEMBER)
    FaultPlan fault_plans[FAULT_KINDS]; /* from `faults` */
} Settings;

/* For a bad value, these print the reason and return false. The submit delay's variable is read
 * again for each device. */
bool read_settings(const VkInstanceCreateInfo *info, Settings *settings);
bool read_submit_delay(const Settings *settings, uint32_t *microseconds);

/* The words of a list, separated by commas or spaces. */
#define FOR_EACH_WORD(word, scratch, text) \
    for (char *rest = scratch_print(scratch, "%s", text), *word; \
         (word = strtok_r(rest, ", ", &rest));)

/* The value that one source gives for one setting, as text. `origin` names that source in error
 * messages. */
typedef struct {
    const char *key, *text, *origin;
} Given;

typedef struct {
    Given *items;
    uint32_t count;
} GivenList;

/* These are in setting_sources.c. The strings that they find live in `scratch`, and the caller
 * frees `items`. */
void add_given_by_program(Scratch *scratch, const VkInstanceCreateInfo *info, GivenList *list);
void add_given_by_file(Scratch *scratch, GivenList *list);
Given given_by_variable(Scratch *scratch, const char *key,
                        const char *variable); /* text may be NULL */
