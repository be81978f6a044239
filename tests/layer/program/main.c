#include "rig.h"

extern const Scenario transfer_scenarios[], dispatch_scenarios[], draw_scenarios[],
    object_scenarios[], command_scenarios[], queue_scenarios[], offer_scenarios[],
    swapchain_scenarios[], attachment_scenarios[], rare_scenarios[], reaching_scenarios[],
    sequence_scenarios[], imitated_gpu_scenarios[], handover_scenarios[], undefined_scenarios[],
    read_only_scenarios[];

static const Scenario *const tables[] = {
    transfer_scenarios,     dispatch_scenarios, draw_scenarios,      object_scenarios,
    command_scenarios,      queue_scenarios,    offer_scenarios,     swapchain_scenarios,
    attachment_scenarios,   rare_scenarios,     reaching_scenarios,  sequence_scenarios,
    imitated_gpu_scenarios, handover_scenarios, undefined_scenarios, read_only_scenarios,
};

const char *scenario, *argument;
bool commands_side, source_side, target_side;

typedef void (*Destroy)(VkDevice, void *, const VkAllocationCallbacks *);

/* Each thread cleans up after itself. */
static _Thread_local struct {
    Destroy destroy;
    void *handle;
} doomed[512];
static _Thread_local size_t doomed_count;

void require(bool condition, const char *what)
{
    if (!condition) {
        SAY("FAILED %s", what);
        _Exit(1);
    }
}

bool variant(const char *word)
{
    return strstr(scenario, word);
}

void later(PFN_vkVoidFunction destroy, void *handle)
{
    require(doomed_count < LENGTH(doomed), "room for another object");
    doomed[doomed_count].destroy = (Destroy)destroy;
    doomed[doomed_count++].handle = handle;
}

size_t objects_so_far(void)
{
    return doomed_count;
}

void destroy_since(size_t count)
{
    for (; doomed_count > count; doomed_count--)
        doomed[doomed_count - 1].destroy(device, doomed[doomed_count - 1].handle, NULL);
}

void destroy_all(void)
{
    destroy_since(0);
}

/* "draw" acts out "draw" and all of "draw+...". */
static void act(void)
{
    size_t length = strcspn(scenario, "+");
    for (size_t i = 0; i < LENGTH(tables); i++) {
        for (const Scenario *each = tables[i]; each->name; each++) {
            if (strlen(each->name) == length && strncmp(each->name, scenario, length) == 0) {
                each->act();
                return;
            }
        }
    }
    require(false, "a known scenario");
}

int main(int count, char **words)
{
    open_instance();
    OK(open_device(true, 1, 1));
    for (int i = 1; i < count; i++) {
        SAY("== %s", words[i]);
        char *rest = words[i];
        scenario = strsep(&rest, ":");
        argument = rest ? rest : "";
        bool sided = strlen(argument) == 3;
        commands_side = sided && argument[0] == 'P';
        source_side = sided && argument[1] == 'P';
        target_side = sided && argument[2] == 'P';
        act();
        destroy_all();
    }
    SAY("== end");
    close_device();
    close_instance();
    return 0;
}
