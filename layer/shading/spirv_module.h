/* Parses a SPIR-V module into its instructions and the declaration of each id. */
#pragma once

#include "core/layer.h"

enum {
    OP_EXT_INST = 12,
    OP_ENTRY_POINT = 15,
    OP_CAPABILITY = 17,
    OP_TYPE_VOID = 19,
    OP_TYPE_INT = 21,
    OP_TYPE_IMAGE = 25,
    OP_TYPE_SAMPLED_IMAGE = 27,
    OP_TYPE_ARRAY = 28,
    OP_TYPE_RUNTIME_ARRAY = 29,
    OP_TYPE_STRUCT = 30,
    OP_TYPE_POINTER = 32,
    OP_CONSTANT = 43,
    OP_FUNCTION = 54,
    OP_FUNCTION_PARAMETER = 55,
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
    OP_IN_BOUNDS_PTR_ACCESS_CHAIN = 70,
    OP_DECORATE = 71,
    OP_MEMBER_DECORATE = 72,
    OP_GROUP_DECORATE = 74,
    OP_COMPOSITE_EXTRACT = 81,
    OP_COPY_OBJECT = 83,
    OP_IMAGE_WRITE = 99,
    OP_BITCAST = 124,
    OP_SELECT = 169,
    OP_ATOMIC_LOAD = 227,
    OP_ATOMIC_STORE = 228,
    OP_ATOMIC_EXCHANGE = 229,
    OP_ATOMIC_XOR = 242,
    OP_PHI = 245,
    OP_RETURN_VALUE = 254,
    FIRST_EXTENSION_OP = 4096,
    OP_COOPERATIVE_MATRIX_LOAD = 4457,
    OP_COOPERATIVE_MATRIX_STORE = 4458,
    OP_ATOMIC_FMIN = 5614,
    OP_ATOMIC_FMAX = 5615,
    OP_ATOMIC_FADD = 6035,
};
enum { OFFSET = 35, BINDING = 33, DESCRIPTOR_SET = 34 };
enum { UNIFORM = 2, PUSH_CONSTANT = 9, STORAGE_BUFFER = 12, PHYSICAL_STORAGE_BUFFER = 5349 };
enum { RAY_QUERY = 4472, UNTYPED_POINTERS = 4473 };
enum { GLSL_MODF = 35, GLSL_FREXP = 51 };

typedef struct {
    uint32_t opcode, length;
    const uint32_t *words;
} Instruction;

typedef struct Id {
    Instruction definition;
    const struct Id *type; /* NULL for a type, and for what has none */
    bool has_binding;
    uint32_t set, binding;
    /* For spirv.c: */
    bool reached;
    unsigned access;
} Id;

typedef struct {
    const uint32_t *first, *end;
    Id *ids;
    uint32_t id_bound;
    Id *entry_point;
    bool ray_query, untyped_pointers;
} Module;

/* Returns false if the module is broken or lacks the entry point. Free `ids` either way. */
bool read_module(const uint32_t *code, size_t word_count, const char *entry_point,
                 VkShaderStageFlagBits stage, Module *module);

/* The offset that a structure's member is decorated with, or UINT32_MAX. */
uint32_t member_offset(const Module *module, const Id *structure, uint32_t member);

static inline uint32_t word(Instruction instruction, uint32_t index)
{
    return index < instruction.length ? instruction.words[index] : 0;
}

/* Id 0 is never valid, so it stands in for any that is out of range. */
static inline Id *id_at(const Module *module, Instruction instruction, uint32_t index)
{
    uint32_t id = word(instruction, index);
    return &module->ids[id < module->id_bound ? id : 0];
}

/* At the end of the module, this returns an instruction of length 0. */
static inline Instruction instruction_at(const Module *module, const uint32_t *words)
{
    if (words >= module->end || *words >> 16 > (size_t)(module->end - words))
        return (Instruction){0};
    return (Instruction){*words & 0xffff, *words >> 16, words};
}

#define FOR_EACH_INSTRUCTION(name, module, first) \
    for (Instruction name = instruction_at(module, first); name.length; \
         name = instruction_at(module, name.words + name.length))
