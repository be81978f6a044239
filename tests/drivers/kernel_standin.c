// A preloaded stand-in for the kernel's side of a GPU. It accepts all work and executes none.
//
// With STANDIN_INTEL_ID set to a PCI device ID in hex, it is an i915 render node whose protected
// (PXP) contexts are ready, which is enough for Mesa's ANV driver. Without it, calls go on to the
// next library, which for RADV is Mesa's own drm-shim.
//
// For either driver it exports a buffer as an empty file of the buffer's size, and imports such a
// file as a new buffer. An exported sync file has always signalled.
//
// With STANDIN_LOG set to a file, it appends a line for each buffer and each submit that reaches
// the kernel from either driver: "buffer" or "submit", then "protected" or "plain".

#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <amdgpu_drm.h>
#include <i915_drm.h>
#include <xf86drm.h>

#define NEXT(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))
#define POINTER(number) ((void *)(uintptr_t)(number))

#define RENDER_NODE "/dev/dri/renderD191"
#define MEMORY_SIZE (8ull << 30)
// The node is a sparse file. A buffer is the range that starts at its handle times this spacing,
// so the driver's own mmap calls work unchanged.
#define BUFFER_SPACING (1ull << 32)
#define MOST_HANDLES (1u << 24)
// A context's ID carries its one property that matters here.
#define PROTECTED_CONTEXT (1u << 30)

static const char *intel_id, *log_path;
static int node_file = -1;
static struct stat node_identity;
static atomic_uint last_handle;
static __typeof__(&ioctl) next_ioctl;

__attribute__((constructor)) static void read_settings(void)
{
    intel_id = getenv("STANDIN_INTEL_ID");
    log_path = getenv("STANDIN_LOG");
}

static void record(const char *what, bool is_protected)
{
    FILE *file = log_path ? fopen(log_path, "ae") : NULL;
    if (file) {
        fprintf(file, "%s %s\n", what, is_protected ? "protected" : "plain");
        fclose(file);
    }
}

// Finding and opening the device

static drmDevicePtr intel_device(void)
{
    // ANV opens the primary node for VK_KHR_display. It does not exist, so there is no display.
    static char *nodes[DRM_NODE_MAX] = {
        [DRM_NODE_PRIMARY] = "/dev/dri/card191",
        [DRM_NODE_RENDER] = RENDER_NODE,
    };
    static drmPciBusInfo bus = {.dev = 2};
    static drmPciDeviceInfo ids = {.vendor_id = 0x8086, .revision_id = 1};
    static drmDevice device = {
        .nodes = nodes,
        .available_nodes = 1 << DRM_NODE_RENDER,
        .bustype = DRM_BUS_PCI,
        .businfo.pci = &bus,
        .deviceinfo.pci = &ids,
    };
    ids.device_id = strtol(intel_id, NULL, 16);
    return &device;
}

// libdrm is loaded with the driver, outside the scope that RTLD_NEXT searches.
#define LIBDRM(name) ((__typeof__(&name))dlsym(dlopen("libdrm.so.2", RTLD_LAZY), #name))

int drmGetDevices2(uint32_t flags, drmDevicePtr devices[], int most)
{
    if (!intel_id)
        return LIBDRM(drmGetDevices2)(flags, devices, most);
    if (devices && most > 0)
        devices[0] = intel_device();
    return 1;
}

int drmGetDevice2(int fd, uint32_t flags, drmDevicePtr *device)
{
    if (!intel_id)
        return LIBDRM(drmGetDevice2)(fd, flags, device);
    *device = intel_device();
    return 0;
}

void drmFreeDevice(drmDevicePtr *device)
{
    if (!intel_id)
        LIBDRM(drmFreeDevice)(device);
}

static void create_node(void)
{
    node_file = memfd_create("render node", MFD_CLOEXEC);
    if (ftruncate(node_file, MOST_HANDLES * BUFFER_SPACING) || fstat(node_file, &node_identity))
        abort();
}

int open64(const char *path, int flags, ...)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    va_list rest;
    va_start(rest, flags);
    mode_t mode = va_arg(rest, mode_t);
    va_end(rest);
    if (!intel_id || strcmp(path, RENDER_NODE))
        return NEXT(open64)(path, flags, mode);
    pthread_once(&once, create_node);
    return fcntl(node_file, F_DUPFD_CLOEXEC, 0);
}

static bool is_node(int fd)
{
    struct stat identity;
    return node_file >= 0 && fstat(fd, &identity) == 0 && identity.st_ino == node_identity.st_ino
           && identity.st_dev == node_identity.st_dev;
}

// i915

static int fail(int error)
{
    errno = error;
    return -1;
}

static void copy_text(char *to, __kernel_size_t *length, const char *text)
{
    if (to)
        memcpy(to, text, *length < strlen(text) ? *length : strlen(text));
    *length = strlen(text);
}

static int parameter(int name)
{
    switch (name) {
    case I915_PARAM_CHIPSET_ID: return intel_device()->deviceinfo.pci->device_id;
    case I915_PARAM_CS_TIMESTAMP_FREQUENCY: return 19200000;
    case I915_PARAM_MMAP_GTT_VERSION: return 4; // has GEM_MMAP_OFFSET
    case I915_PARAM_HAS_CONTEXT_ISOLATION: return 1 << I915_ENGINE_CLASS_RENDER;
    default: return 1; // every other feature is present, and I915_PARAM_PXP_STATUS is "ready"
    }
}

static void answer_query(struct drm_i915_query_item *item)
{
    union {
        struct drm_i915_query_topology_info topology;
        struct drm_i915_query_engine_info engines;
        struct drm_i915_query_memory_regions memory;
        char room[256];
    } answer;
    memset(&answer, 0, sizeof answer);
    switch (item->query_id) {
    case DRM_I915_QUERY_TOPOLOGY_INFO:
    case DRM_I915_QUERY_GEOMETRY_SUBSLICES:
        // One slice of six subslices, each with sixteen execution units.
        answer.topology.max_slices = 1;
        answer.topology.max_subslices = 6;
        answer.topology.max_eus_per_subslice = 16;
        answer.topology.subslice_offset = answer.topology.subslice_stride = 1;
        answer.topology.eu_offset = answer.topology.eu_stride = 2;
        answer.topology.data[0] = 1;
        answer.topology.data[1] = 0x3F;
        memset(&answer.topology.data[2], 0xFF, 6 * 2);
        break;
    case DRM_I915_QUERY_ENGINE_INFO:
        answer.engines.num_engines = 1; // class 0, the render engine
        break;
    case DRM_I915_QUERY_MEMORY_REGIONS:
        answer.memory.num_regions = 1; // class 0, system memory
        answer.memory.regions[0].probed_size = MEMORY_SIZE;
        answer.memory.regions[0].unallocated_size = MEMORY_SIZE;
        break;
    default:
        item->length = -EINVAL;
        return;
    }
    if (item->length >= (int)sizeof answer)
        memcpy(POINTER(item->data_ptr), &answer, sizeof answer);
    item->length = sizeof answer;
}

static int create_buffer(__u32 *handle, __u64 extensions)
{
    bool is_protected = false;
    for (struct i915_user_extension *each = POINTER(extensions); each;
         each = POINTER(each->next_extension))
        is_protected |= each->name == I915_GEM_CREATE_EXT_PROTECTED_CONTENT;
    *handle = ++last_handle;
    record("buffer", is_protected);
    return *handle < MOST_HANDLES ? 0 : fail(ENOMEM);
}

static int create_context(struct drm_i915_gem_context_create_ext *request)
{
    request->ctx_id = ++last_handle;
    if (!(request->flags & I915_CONTEXT_CREATE_FLAGS_USE_EXTENSIONS))
        return 0;
    for (struct drm_i915_gem_context_create_ext_setparam *each = POINTER(request->extensions); each;
         each = POINTER(each->base.next_extension))
        if (each->param.param == I915_CONTEXT_PARAM_PROTECTED_CONTENT && each->param.value)
            request->ctx_id |= PROTECTED_CONTEXT;
    return 0;
}

static int i915_ioctl(unsigned long request, void *data)
{
    union {
        drm_version_t version;
        struct drm_get_cap capability;
        struct drm_gem_close close;
        struct drm_syncobj_create syncobj;
        struct drm_i915_getparam parameter;
        struct drm_i915_query query;
        struct drm_i915_gem_get_aperture aperture;
        struct drm_i915_gem_create create;
        struct drm_i915_gem_create_ext create_ext;
        struct drm_i915_gem_mmap_offset map;
        struct drm_i915_gem_context_param context_parameter;
        struct drm_i915_gem_vm_control vm;
        struct drm_i915_gem_execbuffer2 execute;
    } *as = data;

    switch (request) {
    case DRM_IOCTL_VERSION:
        copy_text(as->version.name, &as->version.name_len, "i915");
        copy_text(as->version.date, &as->version.date_len, "0");
        copy_text(as->version.desc, &as->version.desc_len, "stand-in");
        return 0;
    case DRM_IOCTL_GET_CAP:
        as->capability.value = 1;
        return 0;
    case DRM_IOCTL_I915_GETPARAM:
        *as->parameter.value = parameter(as->parameter.param);
        return 0;
    case DRM_IOCTL_I915_QUERY:
        for (unsigned i = 0; i < as->query.num_items; i++)
            answer_query((struct drm_i915_query_item *)POINTER(as->query.items_ptr) + i);
        return 0;
    case DRM_IOCTL_I915_GEM_GET_APERTURE:
        as->aperture.aper_size = as->aperture.aper_available_size = MEMORY_SIZE;
        return 0;
    case DRM_IOCTL_I915_GEM_CREATE:
        return create_buffer(&as->create.handle, 0);
    case DRM_IOCTL_I915_GEM_CREATE_EXT:
        return create_buffer(&as->create_ext.handle, as->create_ext.extensions);
    case DRM_IOCTL_I915_GEM_MMAP_OFFSET:
        as->map.offset = as->map.handle * BUFFER_SPACING;
        return 0;
    case DRM_IOCTL_GEM_CLOSE:
        return fallocate(node_file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                         as->close.handle * BUFFER_SPACING, BUFFER_SPACING);
    case DRM_IOCTL_I915_GEM_CONTEXT_CREATE:
        *(__u32 *)data = ++last_handle;
        return 0;
    case DRM_IOCTL_I915_GEM_CONTEXT_CREATE_EXT:
        return create_context(data);
    case DRM_IOCTL_I915_GEM_CONTEXT_GETPARAM:
        as->context_parameter.value =
            as->context_parameter.param == I915_CONTEXT_PARAM_GTT_SIZE ? 1ull << 48 : 0;
        return 0;
    case DRM_IOCTL_I915_GEM_VM_CREATE:
        as->vm.vm_id = ++last_handle;
        return 0;
    case DRM_IOCTL_SYNCOBJ_CREATE:
        as->syncobj.handle = ++last_handle;
        return 0;
    case DRM_IOCTL_I915_GEM_EXECBUFFER2:
    case DRM_IOCTL_I915_GEM_EXECBUFFER2_WR:
        record("submit", i915_execbuffer2_get_context_id(as->execute) & PROTECTED_CONTEXT);
        return 0;
    case DRM_IOCTL_I915_GEM_USERPTR:
        return fail(ENODEV);
    default:
        return 0; // waits end at once, and settings are accepted
    }
}

// amdgpu, which is left to the shim

static void watch_amdgpu(unsigned long request, void *data)
{
    if (request == DRM_IOCTL_AMDGPU_GEM_CREATE) {
        union drm_amdgpu_gem_create *create = data;
        record("buffer", create->in.domain_flags & AMDGPU_GEM_CREATE_ENCRYPTED);
    } else if (request == DRM_IOCTL_AMDGPU_CS) {
        union drm_amdgpu_cs *submit = data;
        bool is_protected = false;
        for (unsigned i = 0; i < submit->in.num_chunks; i++) {
            struct drm_amdgpu_cs_chunk *chunk = POINTER(((__u64 *)POINTER(submit->in.chunks))[i]);
            struct drm_amdgpu_cs_chunk_ib *commands = POINTER(chunk->chunk_data);
            if (chunk->chunk_id == AMDGPU_CHUNK_ID_IB)
                is_protected |= commands->flags & AMDGPU_IB_FLAGS_SECURE;
        }
        record("submit", is_protected);
    }
}

// Sharing, which Mesa's shim lacks

// Buffer sizes by handle. Only recent buffers are exported, so old entries may be overwritten.
static _Atomic __u64 sizes[1 << 16];
#define SIZE_OF(handle) sizes[(handle) % (sizeof sizes / sizeof *sizes)]

static int export_buffer(struct drm_prime_handle *prime)
{
    prime->fd = memfd_create("dma-buf", MFD_CLOEXEC);
    return prime->fd < 0 ? -1 : ftruncate(prime->fd, SIZE_OF(prime->handle));
}

static int import_buffer(int node, struct drm_prime_handle *prime)
{
    struct stat file;
    if (fstat(prime->fd, &file))
        return -1;
    if (intel_id) {
        prime->handle = ++last_handle;
        return 0;
    }
    union drm_amdgpu_gem_create create = {
        .in = {.bo_size = file.st_size, .domains = AMDGPU_GEM_DOMAIN_VRAM}};
    int result = next_ioctl(node, DRM_IOCTL_AMDGPU_GEM_CREATE, &create);
    prime->handle = create.out.handle;
    SIZE_OF(prime->handle) = file.st_size;
    return result;
}

static int describe_amdgpu_buffer(struct drm_amdgpu_gem_op *operation)
{
    if (operation->op == AMDGPU_GEM_OP_GET_GEM_CREATE_INFO)
        *(struct drm_amdgpu_gem_create_in *)POINTER(operation->value) =
            (struct drm_amdgpu_gem_create_in){.bo_size = SIZE_OF(operation->handle),
                                              .domains = AMDGPU_GEM_DOMAIN_VRAM};
    return 0;
}

static int drm_ioctl(int fd, unsigned long request, void *data)
{
    switch ((uint32_t)request) {
    case DRM_IOCTL_PRIME_HANDLE_TO_FD: return export_buffer(data);
    case DRM_IOCTL_PRIME_FD_TO_HANDLE: return import_buffer(fd, data);
    case DRM_IOCTL_SYNCOBJ_HANDLE_TO_FD:
        return (((struct drm_syncobj_handle *)data)->fd = eventfd(1, EFD_CLOEXEC)) < 0 ? -1 : 0;
    case DRM_IOCTL_SYNCOBJ_FD_TO_HANDLE: return 0;
    }
    if (is_node(fd)) {
        int result = i915_ioctl((uint32_t)request, data);
        struct drm_i915_gem_create *create = data; // the extended form begins alike
        if (request == DRM_IOCTL_I915_GEM_CREATE || request == DRM_IOCTL_I915_GEM_CREATE_EXT)
            SIZE_OF(create->handle) = create->size;
        return result;
    }
    if (intel_id)
        return next_ioctl(fd, request, data);
    if (request == DRM_IOCTL_AMDGPU_GEM_METADATA)
        return 0;
    if (request == DRM_IOCTL_AMDGPU_GEM_OP)
        return describe_amdgpu_buffer(data);
    watch_amdgpu(request, data);
    if (request != DRM_IOCTL_AMDGPU_GEM_CREATE)
        return next_ioctl(fd, request, data);
    union drm_amdgpu_gem_create *create = data;
    __u64 size = create->in.bo_size; // the answer overwrites it
    int result = next_ioctl(fd, request, data);
    SIZE_OF(create->out.handle) = size;
    return result;
}

int ioctl(int fd, unsigned long request, ...)
{
    va_list rest;
    va_start(rest, request);
    void *data = va_arg(rest, void *);
    va_end(rest);
    if (!next_ioctl)
        next_ioctl = NEXT(ioctl);
    if (_IOC_TYPE(request) == DRM_IOCTL_BASE)
        return drm_ioctl(fd, (uint32_t)request, data);
    return next_ioctl(fd, request, data);
}
