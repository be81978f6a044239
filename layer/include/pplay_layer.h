/* What VK_LAYER_PPLAY_protected_emulation has seen in this process, over all its instances.
 *
 * Link with -lVkLayer_pplay, or look the functions up in libVkLayer_pplay.so. Any thread may call
 * them. Linking does not enable the layer: until the loader does, every count stays 0. */
#ifndef PPLAY_LAYER_H
#define PPLAY_LAYER_H

#include <stddef.h>
#include <stdint.h>

#define PPLAY_LAYER_NAME "VK_LAYER_PPLAY_protected_emulation"

#ifdef __cplusplus
extern "C" {
#endif
#pragma GCC visibility push(default)

/* Protected batches that held command buffers and were not refused. */
uint64_t pplay_layer_protected_submit_count(void);

/* Broken rules, and uses that the layer could not check. Muted ones do not count. */
uint64_t pplay_layer_violation_count(void);
uint64_t pplay_layer_unchecked_count(void);

/* Writes the latest violation's line, or "" if there was none, as snprintf would. */
size_t pplay_layer_last_violation(char *text, size_t capacity);

#pragma GCC visibility pop
#ifdef __cplusplus
}
#endif

#endif
