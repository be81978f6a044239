/* Reads settings from the places where Khronos' layers look for them: VK_EXT_layer_settings, a
 * file, and environment variables. */
#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

#include "core/layer.h"

#define FILE_NAME "vk_layer_settings.txt"
#define FILE_PREFIX "pplay_protected_emulation."

static const char *value_as_text(Scratch *scratch, const VkLayerSettingEXT *setting, uint32_t index)
{
#define VALUE(Type) ((Type const *)setting->pValues)[index]
    switch (setting->type) {
    case VK_LAYER_SETTING_TYPE_BOOL32_EXT: return VALUE(VkBool32) ? "true" : "false";
    case VK_LAYER_SETTING_TYPE_INT32_EXT: return scratch_print(scratch, "%" PRId32, VALUE(int32_t));
    case VK_LAYER_SETTING_TYPE_INT64_EXT: return scratch_print(scratch, "%" PRId64, VALUE(int64_t));
    case VK_LAYER_SETTING_TYPE_UINT32_EXT:
        return scratch_print(scratch, "%" PRIu32, VALUE(uint32_t));
    case VK_LAYER_SETTING_TYPE_UINT64_EXT:
        return scratch_print(scratch, "%" PRIu64, VALUE(uint64_t));
    case VK_LAYER_SETTING_TYPE_FLOAT32_EXT: return scratch_print(scratch, "%.9g", VALUE(float));
    case VK_LAYER_SETTING_TYPE_FLOAT64_EXT: return scratch_print(scratch, "%.17g", VALUE(double));
    case VK_LAYER_SETTING_TYPE_STRING_EXT: return VALUE(char *);
    default: return "(of an unknown type)";
    }
}

void add_given_by_program(Scratch *scratch, const VkInstanceCreateInfo *info, GivenList *list)
{
    for (const VkLayerSettingsCreateInfoEXT *all = CHAIN_FIND(info, LAYER_SETTINGS_CREATE_INFO_EXT);
         all; all = CHAIN_FIND(all, LAYER_SETTINGS_CREATE_INFO_EXT)) {
        for (uint32_t i = 0; i < all->settingCount; i++) {
            const VkLayerSettingEXT *setting = &all->pSettings[i];
            if (strcmp(setting->pLayerName, PPLAY_LAYER_NAME) != 0)
                continue;
            const char *text = "", *key = setting->pSettingName;
            for (uint32_t j = 0; j < setting->valueCount; j++)
                text = scratch_print(scratch, "%s%s%s", text, j ? "," : "",
                                     value_as_text(scratch, setting, j));
            APPEND(list->items, list->count,
                   (Given){key, text, scratch_print(scratch, "%s in VkLayerSettingEXT", key)});
        }
    }
}

static const char *variable_or(const char *name, const char *otherwise)
{
    const char *value = secure_getenv(name);
    return value && *value ? value : otherwise;
}

/* The file that Vulkan Configurator writes comes first, as it does for Khronos' layers. */
static const char *file_path(Scratch *scratch)
{
    const char *data = variable_or(
        "XDG_DATA_HOME", scratch_print(scratch, "%s/.local/share", variable_or("HOME", "")));
    const char *path = scratch_print(scratch, "%s/vulkan/settings.d/" FILE_NAME, data);
    struct stat status;
    if (stat(path, &status) == 0)
        return path;
    path = variable_or("VK_LAYER_SETTINGS_PATH", ".");
    return stat(path, &status) == 0 && S_ISDIR(status.st_mode)
               ? scratch_print(scratch, "%s/" FILE_NAME, path)
               : path;
}

static char *trimmed(Scratch *scratch, const char *text)
{
    text += strspn(text, " \t");
    size_t length = strlen(text);
    while (length && isspace((unsigned char)text[length - 1]))
        length--;
    return scratch_print(scratch, "%.*s", (int)length, text);
}

void add_given_by_file(Scratch *scratch, GivenList *list)
{
    const char *path = file_path(scratch);
    FILE *file = fopen(path, "re");
    if (!file)
        return;
    char *line = NULL;
    size_t capacity = 0;
    while (getline(&line, &capacity, file) > 0) {
        line[strcspn(line, "#")] = '\0';
        char *value = line;
        const char *name = trimmed(scratch, strsep(&value, "="));
        if (!value || strncmp(name, FILE_PREFIX, strlen(FILE_PREFIX)) != 0)
            continue;
        APPEND(list->items, list->count,
               (Given){name + strlen(FILE_PREFIX), trimmed(scratch, value),
                       scratch_print(scratch, "%s in %s", name, path)});
    }
    free(line);
    fclose(file);
}

Given given_by_variable(Scratch *scratch, const char *key, const char *variable)
{
    if (!variable_or(variable, NULL)) {
        char *khronos = scratch_print(scratch, "VK_PPLAY_PROTECTED_EMULATION_%s", key);
        for (char *letter = khronos; *letter; letter++)
            *letter = 'a' <= *letter && *letter <= 'z' ? *letter - 'a' + 'A' : *letter;
        variable = khronos;
    }
    return (Given){key, variable_or(variable, NULL), variable};
}
