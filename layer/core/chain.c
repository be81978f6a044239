#include <fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "core/layer.h"

/* Four times the largest input structure in Vulkan 1.4, and less than a page. */
#define LARGEST_STRUCTURE 1024

struct HiddenLink {
    VkBaseOutStructure *before, *structure;
    const HiddenLink *earlier;
};

/* Only the structures that occur in every frame are listed, to spare them the slow copy below. */
static size_t known_size(VkStructureType type)
{
    switch (type) {
    case VK_STRUCTURE_TYPE_PROTECTED_SUBMIT_INFO: return sizeof(VkProtectedSubmitInfo);
    case VK_STRUCTURE_TYPE_TIMELINE_SEMAPHORE_SUBMIT_INFO:
        return sizeof(VkTimelineSemaphoreSubmitInfo);
    case VK_STRUCTURE_TYPE_DEVICE_GROUP_SUBMIT_INFO: return sizeof(VkDeviceGroupSubmitInfo);
    default: return 0;
    }
}

/* A structure does not carry its size, and may be newer than any table of sizes. So this copies
 * more than enough. It copies through a pipe, because the kernel returns an error for an unreadable
 * page where memcpy would crash. */
static void *copy_of_unknown_size(Scratch *scratch, const char *structure)
{
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    size_t first = page - (uintptr_t)structure % page;
    if (first > LARGEST_STRUCTURE)
        first = LARGEST_STRUCTURE;

    void *copy = scratch_zeroed(scratch, LARGEST_STRUCTURE);
    int ends[2];
    bool copied = pipe2(ends, O_CLOEXEC) == 0 && syscall(SYS_write, ends[1], structure, first) > 0;
    if (copied && first < LARGEST_STRUCTURE)
        syscall(SYS_write, ends[1], structure + first, LARGEST_STRUCTURE - first);
    if (!copied || read(ends[0], copy, LARGEST_STRUCTURE) < (ssize_t)first) {
        say("cannot copy a pNext chain: %m");
        abort();
    }
    close(ends[0]);
    close(ends[1]);
    return copy;
}

static VkBaseOutStructure *copy_next(Scratch *scratch, VkBaseOutStructure *link)
{
    size_t size = known_size(link->pNext->sType);
    link->pNext = size ? scratch_copy(scratch, link->pNext, size)
                       : copy_of_unknown_size(scratch, (const char *)link->pNext);
    return link->pNext;
}

/* Returns a writable copy of the link that points to the structure. */
static VkBaseOutStructure *copy_up_to(Scratch *scratch, void *head, VkStructureType type)
{
    if (!chain_find(head, type))
        return NULL;
    VkBaseOutStructure *link = head;
    while (link->pNext->sType != type)
        link = copy_next(scratch, link);
    return link;
}

void *chain_find(const void *head, VkStructureType type)
{
    VkBaseOutStructure *link = ((const VkBaseOutStructure *)head)->pNext;
    while (link && link->sType != type)
        link = link->pNext;
    return link;
}

void *chain_edit(Scratch *scratch, void *head, VkStructureType type)
{
    VkBaseOutStructure *before = copy_up_to(scratch, head, type);
    return before ? copy_next(scratch, before) : NULL;
}

void chain_remove(Scratch *scratch, void *head, VkStructureType type)
{
    VkBaseOutStructure *before = copy_up_to(scratch, head, type);
    if (before)
        before->pNext = before->pNext->pNext;
}

HiddenLink *chain_hide(Scratch *scratch, void *head, bool (*hides)(VkStructureType))
{
    HiddenLink *latest = NULL;
    for (VkBaseOutStructure *link = head; link->pNext;) {
        if (hides(link->pNext->sType)) {
            HiddenLink hidden = {link, link->pNext, latest};
            latest = SCRATCH_COPY(scratch, &hidden, 1);
            link->pNext = link->pNext->pNext;
        } else {
            link = link->pNext;
        }
    }
    return latest;
}

void chain_restore(const HiddenLink *hidden)
{
    for (; hidden; hidden = hidden->earlier)
        hidden->before->pNext = hidden->structure;
}
