/* Follows each pointer and image in a function back to the descriptor variable it came from. */
#include "shading/spirv.h"

#define HEADER_WORDS 5
#define LARGEST_ID_BOUND 4194304 /* a universal limit of SPIR-V */

enum {
    OP_EXT_INST = 12,
    OP_ENTRY_POINT = 15,
    OP_CAPABILITY = 17,
    OP_TYPE_ARRAY = 28,
    OP_TYPE_RUNTIME_ARRAY = 29,
    OP_TYPE_STRUCT = 30,
    OP_TYPE_POINTER = 32,
    OP_CONSTANT = 43,
    OP_FUNCTION = 54,
    OP_FUNCTION_END = 56,
    OP_FUNCTION_CALL = 57,
    OP_VARIABLE = 59,
    OP_IMAGE_TEXEL_POINTER = 60,
    OP_LOAD = 61,
    OP_STORE = 62,
    OP_COPY_MEMORY = 63,
    OP_COPY_MEMORY_SIZED = 64,
    OP_ACCESS_CHAIN = 65,
    OP_IN_BOUNDS_ACCESS_CHAIN = 66,
    OP_PTR_ACCESS_CHAIN = 67,
    OP_ARRAY_LENGTH = 68,
    OP_DECORATE = 71,
    OP_MEMBER_DECORATE = 72,
    OP_GROUP_DECORATE = 74,
    OP_COPY_OBJECT = 83,
    OP_IMAGE_WRITE = 99,
    OP_SELECT = 169,
    OP_ATOMIC_LOAD = 227,
    OP_ATOMIC_STORE = 228,
    OP_ATOMIC_EXCHANGE = 229,
    OP_ATOMIC_XOR = 242,
    OP_PHI = 245,
    OP_COOPERATIVE_MATRIX_LOAD = 4457,
    OP_COOPERATIVE_MATRIX_STORE = 4458,
    OP_ATOMIC_FMIN = 5614,
    OP_ATOMIC_FMAX = 5615,
    OP_ATOMIC_FADD = 6035,
};
enum { NON_WRITABLE = 24, BINDING = 33, DESCRIPTOR_SET = 34 };
enum { UNIFORM_CONSTANT = 0 };
enum { PHYSICAL_STORAGE_BUFFER_ADDRESSES = 5347 };
enum { GLSL_MODF = 35, GLSL_FREXP = 51 };

typedef struct {
    uint32_t opcode, length;
    const uint32_t *words;
} Instruction;

typedef struct {
    Instruction definition; /* of types, constants, variables and functions */
    bool has_binding, non_writable, reached;
    uint32_t set, binding, non_writable_members;
    uint32_t variable, element; /* the descriptor that this pointer or image leads to, if any */
} Id;

typedef struct {
    const uint32_t *end;
    Id *ids;
    uint32_t id_bound;
    uint32_t *functions, function_count; /* those reached */
    VkShaderStageFlagBits stage;
    ShaderUses *uses;
} Module;

static uint32_t word(Instruction instruction, uint32_t index)
{
    return index < instruction.length ? instruction.words[index] : 0;
}

/* Id 0 is never valid, so it stands in for any that is out of range. */
static Id *id_at(const Module *module, Instruction instruction, uint32_t index)
{
    uint32_t id = word(instruction, index);
    return &module->ids[id < module->id_bound ? id : 0];
}

/* Its length is 0 at the end of the module. */
static Instruction instruction_at(const Module *module, const uint32_t *words)
{
    if (words >= module->end || *words >> 16 > (size_t)(module->end - words))
        return (Instruction){0};
    return (Instruction){*words & 0xffff, *words >> 16, words};
}

#define FOR_EACH_INSTRUCTION(name, module, first) \
    for (Instruction name = instruction_at(module, first); name.length; \
         name = instruction_at(module, name.words + name.length))

static VkShaderStageFlags stage_of_model(uint32_t model)
{
    switch (model) {
    case 5267:
    case 5364: return VK_SHADER_STAGE_TASK_BIT_EXT;
    case 5268:
    case 5365: return VK_SHADER_STAGE_MESH_BIT_EXT;
    default: return model <= 5 ? 1u << model : 0; /* vertex to compute, in Vulkan's order */
    }
}

static void reach(Module *module, Id *function)
{
    if (!function->reached)
        APPEND(module->functions, module->function_count, (uint32_t)(function - module->ids));
    function->reached = true;
}

static void decorate(Id *id, uint32_t decoration, uint32_t value)
{
    if (decoration == DESCRIPTOR_SET)
        id->set = value;
    if (decoration == BINDING)
        id->binding = value;
    id->has_binding |= decoration == BINDING;
    id->non_writable |= decoration == NON_WRITABLE;
}

static void decorate_from_group(Id *id, const Id *group)
{
    id->set |= group->set;
    id->binding |= group->binding;
    id->has_binding |= group->has_binding;
    id->non_writable |= group->non_writable;
}

static void declare(Module *module, Instruction op, const char *entry_point)
{
    Id *first = id_at(module, op, 1), *second = id_at(module, op, 2);
    static atomic_flag warned = ATOMIC_FLAG_INIT;
    switch (op.opcode) {
    case OP_CAPABILITY:
        if (word(op, 1) == PHYSICAL_STORAGE_BUFFER_ADDRESSES && !atomic_flag_test_and_set(&warned))
            say("memory reached through buffer device addresses is not checked");
        break;
    case OP_ENTRY_POINT:
        if (stage_of_model(word(op, 1)) == module->stage && op.length > 3 &&
            strncmp((const char *)&op.words[3], entry_point, 4 * (op.length - 3)) == 0)
            reach(module, second);
        break;
    case OP_DECORATE: decorate(first, word(op, 2), word(op, 3)); break;
    case OP_GROUP_DECORATE:
        for (uint32_t i = 2; i < op.length; i++)
            decorate_from_group(id_at(module, op, i), first);
        break;
    case OP_MEMBER_DECORATE: first->non_writable_members += word(op, 3) == NON_WRITABLE; break;
    case OP_TYPE_ARRAY:
    case OP_TYPE_RUNTIME_ARRAY:
    case OP_TYPE_STRUCT:
    case OP_TYPE_POINTER: first->definition = op; break;
    case OP_CONSTANT:
    case OP_FUNCTION:
    case OP_VARIABLE:
        second->definition = op;
        if (op.opcode == OP_VARIABLE && second->has_binding) {
            second->variable = (uint32_t)(second - module->ids);
            second->element = EVERY_ELEMENT;
        }
        break;
    }
}

static const Id *pointee_type(const Module *module, const Id *variable)
{
    return id_at(module, id_at(module, variable->definition, 1)->definition, 3);
}

static bool is_array(const Id *type)
{
    return type->definition.opcode == OP_TYPE_ARRAY ||
           type->definition.opcode == OP_TYPE_RUNTIME_ARRAY;
}

static bool is_read_only(const Module *module, const Id *variable)
{
    const Id *type = pointee_type(module, variable);
    if (is_array(type))
        type = id_at(module, type->definition, 2);
    return variable->non_writable || (type->definition.opcode == OP_TYPE_STRUCT &&
                                      type->non_writable_members + 2 >= type->definition.length);
}

void add_shader_use(ShaderUses *uses, ShaderUse use)
{
    for (uint32_t i = 0; i < uses->count; i++) {
        ShaderUse *known = &uses->items[i];
        if (same_descriptor(known, &use)) {
            known->written |= use.written;
            return;
        }
    }
    APPEND(uses->items, uses->count, use);
}

static void use(const Module *module, const Id *id, bool written)
{
    const Id *variable = &module->ids[id->variable];
    if (id->variable)
        add_shader_use(module->uses, (ShaderUse){variable->set, variable->binding, id->element,
                                                 module->stage, written});
}

/* Where the trail ends, assume the worst that the declaration allows. */
static void escape(const Module *module, const Id *id)
{
    use(module, id, !is_read_only(module, &module->ids[id->variable]));
}

static void derive(const Module *module, Instruction op)
{
    Id *result = id_at(module, op, 2);
    const Id *base = id_at(module, op, 3), *index = id_at(module, op, 4);
    result->variable = base->variable;
    result->element = base->element;
    bool indexes = op.opcode == OP_ACCESS_CHAIN || op.opcode == OP_IN_BOUNDS_ACCESS_CHAIN;
    if (indexes && base->has_binding && is_array(pointee_type(module, base)) &&
        index->definition.opcode == OP_CONSTANT)
        result->element = word(index->definition, 3);
}

static void follow(Module *module, Instruction op)
{
    const Id *third = id_at(module, op, 3);
    switch (op.opcode) {
    case OP_ACCESS_CHAIN:
    case OP_IN_BOUNDS_ACCESS_CHAIN:
    case OP_PTR_ACCESS_CHAIN:
    case OP_COPY_OBJECT:
    case OP_IMAGE_TEXEL_POINTER: derive(module, op); break;
    case OP_LOAD:
        use(module, third, false);
        /* Loading an image gives a handle to it; loading from a buffer gives mere data. */
        if (word(module->ids[third->variable].definition, 3) == UNIFORM_CONSTANT)
            derive(module, op);
        break;
    case OP_ATOMIC_LOAD:
    case OP_ARRAY_LENGTH:
    case OP_COOPERATIVE_MATRIX_LOAD: use(module, third, false); break;
    case OP_STORE:
        use(module, id_at(module, op, 1), true);
        escape(module, id_at(module, op, 2));
        break;
    case OP_COPY_MEMORY:
    case OP_COPY_MEMORY_SIZED:
        use(module, id_at(module, op, 1), true);
        use(module, id_at(module, op, 2), false);
        break;
    case OP_IMAGE_WRITE:
    case OP_ATOMIC_STORE:
    case OP_COOPERATIVE_MATRIX_STORE: use(module, id_at(module, op, 1), true); break;
    case OP_ATOMIC_EXCHANGE ... OP_ATOMIC_XOR:
    case OP_ATOMIC_FMIN:
    case OP_ATOMIC_FMAX:
    case OP_ATOMIC_FADD: use(module, third, true); break;
    case OP_EXT_INST:
        if ((word(op, 4) == GLSL_MODF || word(op, 4) == GLSL_FREXP) && op.length == 7)
            escape(module, id_at(module, op, 6));
        break;
    case OP_FUNCTION_CALL:
        reach(module, id_at(module, op, 3));
        /* fall through */
    case OP_SELECT:
    case OP_PHI:
        for (uint32_t i = 3; i < op.length; i++)
            escape(module, id_at(module, op, i));
        break;
    }
}

void find_shader_uses(const uint32_t *code, size_t word_count, const char *entry_point,
                      VkShaderStageFlagBits stage, ShaderUses *uses)
{
    if (word_count < HEADER_WORDS || code[3] == 0 || code[3] > LARGEST_ID_BOUND)
        return;
    Module module = {.end = code + word_count, .id_bound = code[3], .stage = stage, .uses = uses};
    module.ids = allocate_zeroed(module.id_bound * sizeof *module.ids);
    FOR_EACH_INSTRUCTION (op, &module, code + HEADER_WORDS)
        declare(&module, op, entry_point);

    for (uint32_t i = 0; i < module.function_count; i++) {
        const uint32_t *start = module.ids[module.functions[i]].definition.words;
        FOR_EACH_INSTRUCTION (op, &module, start ? start : module.end) {
            if (op.opcode == OP_FUNCTION_END)
                break;
            follow(&module, op);
        }
    }
    free(module.functions);
    free(module.ids);
}
