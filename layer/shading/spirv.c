/* Marks each pointer and image that is read or written. It then propagates the marks backwards
 * along the data flow, through calls too, until they reach the descriptor variables. */
#include "shading/spirv.h"

#include "shading/spirv_module.h"

enum { READ = 1, WRITE = 2 };

/* `to` may hold what `from` holds, or a part of it. */
typedef struct {
    Id *from, *to;
} Flow;

typedef struct {
    Module module;
    Id **functions; /* those reached */
    Flow *flows;
    uint32_t function_count, flow_count;
    ShaderUses *uses;
} Search;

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

static bool is(const Id *id, uint32_t opcode)
{
    return id && id->definition.opcode == opcode;
}

static bool points_into(const Id *id, uint32_t storage_class)
{
    return is(id->type, OP_TYPE_POINTER) && word(id->type->definition, 2) == storage_class;
}

static const Id *pointee_type(const Module *module, const Id *pointer)
{
    return pointer->type ? id_at(module, pointer->type->definition, 3) : NULL;
}

static bool is_array(const Id *type)
{
    return is(type, OP_TYPE_ARRAY) || is(type, OP_TYPE_RUNTIME_ARRAY);
}

/* Whether the value refers to a descriptor's memory. A device address does not, and counts as
 * data. */
static bool is_handle(const Module *module, const Id *id)
{
    const Id *type = is_array(id->type) ? id_at(module, id->type->definition, 2) : id->type;
    return is(type, OP_TYPE_IMAGE) || is(type, OP_TYPE_SAMPLED_IMAGE) ||
           (is(type, OP_TYPE_POINTER) && word(type->definition, 2) != PHYSICAL_STORAGE_BUFFER);
}

static void flow(Search *search, Id *from, Id *to)
{
    if (is_handle(&search->module, from))
        APPEND(search->flows, search->flow_count, (Flow){from, to});
}

static void mark(Search *search, Id *id, unsigned access)
{
    id->access |= access;
    if (points_into(id, PHYSICAL_STORAGE_BUFFER))
        search->uses->traits |= access & WRITE ? WRITES_ADDRESSES : READS_ADDRESSES;
}

static void reach(Search *search, Id *function)
{
    if (!function->reached && is(function, OP_FUNCTION))
        APPEND(search->functions, search->function_count, function);
    function->reached = true;
}

static void follow_call(Search *search, Instruction call)
{
    const Module *module = &search->module;
    Id *function = id_at(module, call, 3);
    if (!is(function, OP_FUNCTION))
        return;
    reach(search, function);
    flow(search, function, id_at(module, call, 2));
    uint32_t argument = 4;
    FOR_EACH_INSTRUCTION (op, module, function->definition.words) {
        if (argument >= call.length || op.opcode == OP_FUNCTION_END)
            break;
        if (op.opcode == OP_FUNCTION_PARAMETER)
            flow(search, id_at(module, call, argument++), id_at(module, op, 2));
    }
}

static void follow_store(Search *search, Id *target, Id *value)
{
    if (!is_handle(&search->module, value))
        mark(search, target, WRITE);
    else if (is(target, OP_VARIABLE))
        flow(search, value, target);
    else
        search->uses->traits |= NOT_FOLLOWED;
}

static void follow(Search *search, Id *function, Instruction op)
{
    const Module *module = &search->module;
    Id *first = id_at(module, op, 1), *second = id_at(module, op, 2), *third = id_at(module, op, 3);
    switch (op.opcode) {
    case OP_LOAD: mark(search, third, READ); /* fall through */
    case OP_ACCESS_CHAIN:
    case OP_IN_BOUNDS_ACCESS_CHAIN:
    case OP_PTR_ACCESS_CHAIN:
    case OP_IN_BOUNDS_PTR_ACCESS_CHAIN:
    case OP_COMPOSITE_EXTRACT:
    case OP_COPY_OBJECT:
    case OP_IMAGE_TEXEL_POINTER:
        if (is_handle(module, second))
            flow(search, third, second);
        break;
    case OP_SELECT:
    case OP_PHI:
    case OP_VARIABLE: /* with an initializer */
        for (uint32_t i = op.opcode == OP_PHI ? 3 : 4; i < op.length; i++)
            flow(search, id_at(module, op, i), second);
        break;
    case OP_FUNCTION_CALL: follow_call(search, op); break;
    case OP_RETURN_VALUE: flow(search, first, function); break;
    case OP_STORE: follow_store(search, first, second); break;
    case OP_ATOMIC_LOAD:
    case OP_ARRAY_LENGTH:
    case OP_COOPERATIVE_MATRIX_LOAD: mark(search, third, READ); break;
    case OP_COPY_MEMORY:
    case OP_COPY_MEMORY_SIZED: mark(search, second, READ); /* fall through */
    case OP_IMAGE_WRITE:
    case OP_ATOMIC_STORE:
    case OP_COOPERATIVE_MATRIX_STORE: mark(search, first, WRITE); break;
    case OP_ATOMIC_EXCHANGE ... OP_ATOMIC_XOR:
    case OP_ATOMIC_FMIN:
    case OP_ATOMIC_FMAX:
    case OP_ATOMIC_FADD: mark(search, third, WRITE); break;
    case OP_EXT_INST:
        if ((word(op, 4) == GLSL_MODF || word(op, 4) == GLSL_FREXP) && op.length == 7)
            mark(search, id_at(module, op, 6), WRITE);
        break;
    default: /* an extension's instruction may do anything with a pointer to a buffer */
        for (uint32_t i = 1; op.opcode >= FIRST_EXTENSION_OP && i < op.length; i++)
            if (points_into(id_at(module, op, i), UNIFORM) ||
                points_into(id_at(module, op, i), STORAGE_BUFFER) ||
                points_into(id_at(module, op, i), PHYSICAL_STORAGE_BUFFER))
                search->uses->traits |= NOT_FOLLOWED;
    }
}

/* Values mostly flow forwards through a module, so a backward pass converges in few rounds. */
static void carry_marks_back(const Search *search)
{
    for (bool changed = true; changed;) {
        changed = false;
        for (uint32_t i = search->flow_count; i--;) {
            Flow each = search->flows[i];
            if (!each.from->has_binding && each.to->access & ~each.from->access) {
                each.from->access |= each.to->access;
                changed = true;
            }
        }
    }
}

/* Returns the first index of `chain` if it is an access chain that starts from `base`, or else
 * NULL. */
static const Id *first_index(const Module *module, const Id *chain, const Id *base)
{
    return (is(chain, OP_ACCESS_CHAIN) || is(chain, OP_IN_BOUNDS_ACCESS_CHAIN)) &&
                   id_at(module, chain->definition, 3) == base
               ? id_at(module, chain->definition, 4)
               : NULL;
}

/* If the value is a 32-bit member of the push constant block, returns that member's offset. */
static uint32_t push_offset(const Module *module, const Id *value)
{
    for (int i = 0; i < 4 && (is(value, OP_COPY_OBJECT) || is(value, OP_BITCAST)); i++)
        value = id_at(module, value->definition, 3);
    if (!is(value, OP_LOAD) || !is(value->type, OP_TYPE_INT) ||
        word(value->type->definition, 2) != 32)
        return NOT_PUSHED;
    const Id *chain = id_at(module, value->definition, 3);
    const Id *block = id_at(module, chain->definition, 3);
    const Id *member = first_index(module, chain, block);
    return is(block, OP_VARIABLE) && points_into(block, PUSH_CONSTANT) && is(member, OP_CONSTANT) &&
                   chain->definition.length == 5
               ? member_offset(module, pointee_type(module, block), word(member->definition, 3))
               : NOT_PUSHED;
}

/* `part` is the variable itself, or a value that comes straight from it. */
static void add_use(const Search *search, const Id *variable, const Id *part,
                    VkShaderStageFlagBits stage)
{
    const Module *module = &search->module;
    if (!variable->has_binding || !part->access)
        return;
    const Id *index =
        is_array(pointee_type(module, variable)) ? first_index(module, part, variable) : NULL;
    add_shader_use(search->uses,
                   (ShaderUse){variable->set, variable->binding,
                               is(index, OP_CONSTANT) ? word(index->definition, 3) : EVERY_ELEMENT,
                               push_offset(module, index), stage, part->access & WRITE});
}

void find_shader_uses(const uint32_t *code, size_t word_count, const char *entry_point,
                      VkShaderStageFlagBits stage, ShaderUses *uses)
{
    Search search = {.uses = uses};
    const Module *module = &search.module;
    if (!read_module(code, word_count, entry_point, stage, &search.module) ||
        module->untyped_pointers)
        uses->traits |= NOT_FOLLOWED;
    if (module->ray_query)
        uses->traits |= QUERIES_RAYS;
    if (module->entry_point)
        reach(&search, module->entry_point);
    for (uint32_t i = 0; i < search.function_count; i++) {
        FOR_EACH_INSTRUCTION (op, module, search.functions[i]->definition.words) {
            if (op.opcode == OP_FUNCTION_END)
                break;
            follow(&search, search.functions[i], op);
        }
    }
    carry_marks_back(&search);
    for (uint32_t i = 0; i < module->id_bound; i++)
        add_use(&search, &module->ids[i], &module->ids[i], stage);
    for (uint32_t i = 0; i < search.flow_count; i++)
        add_use(&search, search.flows[i].from, search.flows[i].to, stage);
    free(search.functions);
    free(search.flows);
    free(module->ids);
}
