#include "shading/spirv_module.h"

#define HEADER_WORDS 5
#define LARGEST_ID_BOUND 4194304 /* a universal limit of SPIR-V */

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

static void decorate(Id *id, uint32_t decoration, uint32_t value)
{
    if (decoration == DESCRIPTOR_SET)
        id->set = value;
    if (decoration == BINDING)
        id->binding = value;
    id->has_binding |= decoration == BINDING;
}

static void decorate_from_group(Id *id, const Id *group)
{
    id->set |= group->set;
    id->binding |= group->binding;
    id->has_binding |= group->has_binding;
}

static bool declares_type(uint32_t opcode)
{
    return OP_TYPE_VOID <= opcode && opcode <= OP_TYPE_POINTER;
}

/* Records the instruction that defines an id. If its first operand is a type, its second is its
 * result. */
static void define(Module *module, Instruction op)
{
    Id *first = id_at(module, op, 1), *second = id_at(module, op, 2);
    if (declares_type(op.opcode)) {
        first->definition = op;
    } else if (op.opcode == OP_FUNCTION || declares_type(first->definition.opcode)) {
        second->definition = op;
        second->type = first;
    }
}

bool read_module(const uint32_t *code, size_t word_count, const char *entry_point,
                 VkShaderStageFlagBits stage, Module *module)
{
    *module = (Module){0};
    if (word_count < HEADER_WORDS || code[3] == 0 || code[3] > LARGEST_ID_BOUND)
        return false;
    *module = (Module){code + HEADER_WORDS, code + word_count, .id_bound = code[3]};
    module->ids = allocate_zeroed(module->id_bound * sizeof *module->ids);
    const uint32_t *reached = module->first;
    FOR_EACH_INSTRUCTION (op, module, module->first) {
        reached += op.length;
        switch (op.opcode) {
        case OP_CAPABILITY:
            module->ray_query |= word(op, 1) == RAY_QUERY;
            module->untyped_pointers |= word(op, 1) == UNTYPED_POINTERS;
            break;
        case OP_ENTRY_POINT:
            if (stage_of_model(word(op, 1)) == stage && op.length > 3 &&
                strncmp((const char *)&op.words[3], entry_point, 4 * (op.length - 3)) == 0)
                module->entry_point = id_at(module, op, 2);
            break;
        case OP_DECORATE: decorate(id_at(module, op, 1), word(op, 2), word(op, 3)); break;
        case OP_GROUP_DECORATE:
            for (uint32_t i = 2; i < op.length; i++)
                decorate_from_group(id_at(module, op, i), id_at(module, op, 1));
            break;
        default: define(module, op);
        }
    }
    return module->entry_point && reached == module->end;
}

uint32_t member_offset(const Module *module, const Id *structure, uint32_t member)
{
    FOR_EACH_INSTRUCTION (op, module, module->first) {
        if (op.opcode == OP_MEMBER_DECORATE && id_at(module, op, 1) == structure &&
            word(op, 2) == member && word(op, 3) == OFFSET)
            return word(op, 4);
        if (op.opcode == OP_FUNCTION)
            break;
    }
    return UINT32_MAX;
}
