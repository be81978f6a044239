/* Turns the text of each setting into its value. */
#include <locale.h>
#include <stdio.h>

#include "core/layer.h"

typedef struct Setting {
    const char *key, *variable, *initial;
    double least, most;
    size_t offset;
    bool (*parse)(const struct Setting *, Given, void *member);
} Setting;

const char *const fault_names[FAULT_KINDS] = {
    [FAULT_DEVICE_LOST] = "device-lost",
    [FAULT_OUT_OF_MEMORY] = "out-of-memory",
    [FAULT_OUT_OF_DATE] = "out-of-date",
    [FAULT_SUBOPTIMAL] = "suboptimal",
    [FAULT_DROP_PROTECTED_WORK] = "drop-protected-work",
    [FAULT_CORRUPT_PROTECTED_WORK] = "corrupt-protected-work",
};

#define PROFILE_NAME(constant, name, bit) [bit] = name,
static const char *const profile_names[] = {PROFILES(PROFILE_NAME)};

static size_t index_of(const char *const *names, size_t count, const char *name)
{
    size_t index = 0;
    while (index < count && strcmp(names[index], name) != 0)
        index++;
    return index;
}

static const char *joined(Scratch *scratch, const char *const *names, size_t count)
{
    const char *text = names[0];
    for (size_t i = 1; i < count; i++)
        text = scratch_print(scratch, "%s, %s", text, names[i]);
    return text;
}

static bool refuse(Given given, const char *word, const char *remedy)
{
    say("%s: cannot use \"%.80s\"; %s", given.origin, word, remedy);
    return false;
}

static bool read_whole(const char *text, double least, double most, uint32_t *number)
{
    if (!text || !*text || text[strspn(text, "0123456789")])
        return false;
    unsigned long long value = strtoull(text, NULL, 10);
    *number = (uint32_t)value;
    return least <= value && value <= most;
}

static bool parse_BOOL(const Setting *setting, Given given, void *member)
{
    (void)setting;
    static const char *const words[] = {"false", "true", "0", "1", "off", "on"};
    for (size_t i = 0; i < LENGTH(words); i++) {
        if (strcasecmp(given.text, words[i]) == 0) {
            *(bool *)member = i % 2;
            return true;
        }
    }
    return refuse(given, given.text, "give true or false");
}

static bool refuse_number(const Setting *setting, Given given, const char *kind)
{
    SCRATCH(scratch);
    return refuse(given, given.text,
                  scratch_print(&scratch, "give a %s from %.10g to %.10g", kind, setting->least,
                                setting->most));
}

static bool parse_INT(const Setting *setting, Given given, void *member)
{
    return read_whole(given.text, setting->least, setting->most, member) ||
           refuse_number(setting, given, "whole number");
}

/* The program's locale may write a decimal comma, but a setting always has a point. */
__attribute__((unused)) static bool parse_FLOAT(const Setting *setting, Given given, void *member)
{
    SCRATCH(scratch);
    char *text = scratch_print(&scratch, "%s", given.text), *point = strchr(text, '.'), *end;
    if (point)
        *point = *localeconv()->decimal_point;
    double value = *(double *)member = strtod(text, &end);
    return (end > text && !*end && setting->least <= value && value <= setting->most) ||
           refuse_number(setting, given, "number");
}

static bool parse_STRING(const Setting *setting, Given given, void *member)
{
    (void)setting;
    return (size_t)snprintf(member, sizeof(SettingSTRING), "%s", given.text) <
               sizeof(SettingSTRING) ||
           refuse(given, given.text, "it is too long");
}
#define parse_LIST parse_STRING
#define parse_SAVE_FILE parse_STRING

/* The profiles are the only flags. */
static bool parse_FLAGS(const Setting *setting, Given given, void *member)
{
    (void)setting;
    SCRATCH(scratch);
    FOR_EACH_WORD (word, &scratch, given.text) {
        size_t bit = index_of(profile_names, LENGTH(profile_names), word);
        if (bit == LENGTH(profile_names))
            return refuse(given, word,
                          scratch_print(&scratch, "choose from %s",
                                        joined(&scratch, profile_names, LENGTH(profile_names))));
        *(uint32_t *)member |= 1u << bit;
    }
    return true;
}

static bool parse_fault_plans(Given given, FaultPlan *plans)
{
    SCRATCH(scratch);
    FOR_EACH_WORD (word, &scratch, given.text) {
        char *times = scratch_print(&scratch, "%s", word);
        size_t fault = index_of(fault_names, FAULT_KINDS, strsep(&times, ":"));
        const char *every = strsep(&times, ":");
        if (fault == FAULT_KINDS || plans[fault].every ||
            !read_whole(every, 1, UINT32_MAX, &plans[fault].every) ||
            (times && !read_whole(times, 1, UINT32_MAX, &plans[fault].times)))
            return refuse(
                given, word,
                scratch_print(&scratch,
                              "write KIND:EVERY[:TIMES] with numbers from 1, once for each of %s",
                              joined(&scratch, fault_names, FAULT_KINDS)));
    }
    return true;
}

#define ROW(type, key, variable, initial, least, most) \
    {#key, variable, initial, least, most, offsetof(Settings, key), parse_##type},
static const Setting table[] = {SETTINGS(ROW)};

static const Setting *find_setting(const char *key)
{
    for (size_t i = 0; i < LENGTH(table); i++)
        if (strcmp(table[i].key, key) == 0)
            return &table[i];
    return NULL;
}

/* A variable takes precedence over the file, and the file over the program. */
static Given winning_value(Scratch *scratch, const Setting *setting, GivenList list)
{
    Given given = given_by_variable(scratch, setting->key, setting->variable);
    for (uint32_t i = list.count; !given.text && i--;)
        if (strcmp(list.items[i].key, setting->key) == 0 && *list.items[i].text)
            given = list.items[i];
    return given.text ? given : (Given){setting->key, setting->initial, "the manifest"};
}

bool read_settings(const VkInstanceCreateInfo *info, Settings *settings)
{
    SCRATCH(scratch);
    GivenList list = {0};
    add_given_by_program(&scratch, info, &list);
    add_given_by_file(&scratch, &list);
    for (uint32_t i = 0; i < list.count; i++)
        if (!find_setting(list.items[i].key))
            say("%s: there is no such setting; the layer's manifest lists them",
                list.items[i].origin);

    bool good = true;
    for (const Setting *setting = table; good && setting < table + LENGTH(table); setting++)
        good = setting->parse(setting, winning_value(&scratch, setting, list),
                              (char *)settings + setting->offset);
    good = good && parse_fault_plans(winning_value(&scratch, find_setting("faults"), list),
                                     settings->fault_plans);
    free(list.items);
    return good;
}

bool read_submit_delay(const Settings *settings, uint32_t *microseconds)
{
    SCRATCH(scratch);
    const Setting *setting = find_setting("submit_delay_us");
    Given given = given_by_variable(&scratch, setting->key, setting->variable);
    *microseconds = settings->submit_delay_us;
    return !given.text || setting->parse(setting, given, microseconds);
}
