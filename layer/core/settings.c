#include <stdio.h>

#include "core/layer.h"

#define LONGEST_DELAY_US 10000000

static const struct {
    const char *name;
    Profile profile;
} profiles[] = {
    {"everything", PROFILE_EVERYTHING},     {"no-pipeline-flags", PROFILE_NO_PIPELINE_FLAGS},
    {"no-zero-init", PROFILE_NO_ZERO_INIT}, {"no-protected-surface", PROFILE_NO_PROTECTED_SURFACE},
    {"vulkan-1.1", PROFILE_VULKAN_1_1},     {"one-queue", PROFILE_ONE_QUEUE},
    {"no-fault", PROFILE_NO_FAULT},         {"radv-memory", PROFILE_RADV_MEMORY},
    {"small-heap", PROFILE_SMALL_HEAP},
};

const char *const fault_names[FAULT_KINDS] = {
    [FAULT_DEVICE_LOST] = "device-lost",
    [FAULT_OUT_OF_MEMORY] = "out-of-memory",
    [FAULT_OUT_OF_DATE] = "out-of-date",
    [FAULT_SUBOPTIMAL] = "suboptimal",
};

static bool parse_number(const char *text, uint32_t least, uint32_t most, uint32_t *number)
{
    if (!text || !*text || text[strspn(text, "0123456789")])
        return false;
    unsigned long long value = strtoull(text, NULL, 10);
    *number = (uint32_t)value;
    return least <= value && value <= most;
}

static bool parse_profile(const char *word, Settings *settings)
{
    char choices[256] = "";
    for (size_t i = 0; i < LENGTH(profiles); i++) {
        if (strcmp(word, profiles[i].name) == 0) {
            settings->profiles |= profiles[i].profile;
            return true;
        }
        strcat(strcat(choices, i ? ", " : ""), profiles[i].name);
    }
    say("PPLAY_LAYER_PROFILE: there is no profile \"%.80s\"; choose from %s", word, choices);
    return false;
}

static bool parse_fault(const char *word, Settings *settings)
{
    SCRATCH(scratch);
    char *rest = scratch_copy(&scratch, word, strlen(word) + 1);
    const char *kind = strsep(&rest, ":");
    const char *every = strsep(&rest, ":");
    for (Fault fault = 0; fault < FAULT_KINDS; fault++) {
        FaultPlan *plan = &settings->faults[fault];
        if (strcmp(kind, fault_names[fault]) == 0 && !plan->every &&
            parse_number(every, 1, UINT32_MAX, &plan->every) &&
            (!rest || parse_number(rest, 1, UINT32_MAX, &plan->times)))
            return true;
    }
    say("PPLAY_LAYER_FAULTS: cannot use \"%.80s\"; write KIND:EVERY[:TIMES] with numbers from 1, "
        "once for each of device-lost, out-of-memory, out-of-date, suboptimal",
        word);
    return false;
}

static bool parse_list(const char *variable, bool (*parse)(const char *, Settings *),
                       Settings *settings)
{
    const char *value = getenv(variable);
    if (!value)
        return true;
    SCRATCH(scratch);
    char *rest = scratch_copy(&scratch, value, strlen(value) + 1);
    for (const char *word; (word = strsep(&rest, ", "));)
        if (*word && !parse(word, settings))
            return false;
    return true;
}

bool read_settings(Settings *settings)
{
    const char *log_path = getenv("PPLAY_LAYER_LOG");
    snprintf(settings->log_path, sizeof settings->log_path, "%s", log_path ? log_path : "");
    return parse_list("PPLAY_LAYER_PROFILE", parse_profile, settings) &&
           parse_list("PPLAY_LAYER_FAULTS", parse_fault, settings);
}

bool read_submit_delay(uint32_t *microseconds)
{
    const char *value = getenv("PPLAY_LAYER_SUBMIT_DELAY_US");
    *microseconds = 0;
    if (!value || !*value || parse_number(value, 0, LONGEST_DELAY_US, microseconds))
        return true;
    say("PPLAY_LAYER_SUBMIT_DELAY_US: cannot use \"%.80s\"; give whole microseconds from 0 to %d",
        value, LONGEST_DELAY_US);
    return false;
}
