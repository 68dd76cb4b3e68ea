/* The index leads to a function's description (FDE), which extends a common one (CIE). Each holds a
 * program that changes the rule as it steps through the function's code. */
#include "diagnose/stack/unwind.h"

#include <string.h>

/* DWARF's numbers for the registers. Other machines get traces of one frame. */
#if defined(__x86_64__)
enum { FRAME_POINTER = 6, STACK_POINTER = 7 };
#elif defined(__aarch64__)
enum { FRAME_POINTER = 29, STACK_POINTER = 31 };
#else
enum { FRAME_POINTER = -1, STACK_POINTER = -2 };
#endif

enum encoding {
    ENCODING_FORMAT = 0x0f,
    ENCODING_UNSIGNED_4 = 0x03,
    ENCODING_SIGNED_4 = 0x0b,
    ENCODING_FROM_INDEX = 0x30,
};

/* The first three have an operand in their low bits. */
enum instruction {
    ADVANCE = 0x40,
    SAVE = 0x80,
    RESTORE = 0xc0,
    OPERAND_MASK = 0x3f,
    NOTHING = 0x00,
    ADVANCE_1 = 0x02,
    ADVANCE_2 = 0x03,
    ADVANCE_4 = 0x04,
    SAVE_EXTENDED = 0x05,
    RESTORE_EXTENDED = 0x06,
    UNDEFINED = 0x07,
    SAME_VALUE = 0x08,
    IN_REGISTER = 0x09,
    REMEMBER_STATE = 0x0a,
    RESTORE_STATE = 0x0b,
    CFA = 0x0c,
    CFA_REGISTER = 0x0d,
    CFA_OFFSET = 0x0e,
    CFA_EXPRESSION = 0x0f,
    EXPRESSION = 0x10,
    SAVE_SIGNED = 0x11,
    CFA_SIGNED = 0x12,
    CFA_OFFSET_SIGNED = 0x13,
    VALUE_EXPRESSION = 0x16,
    TOGGLE_SIGNED_RETURN = 0x2d,
    ARGUMENTS_SIZE = 0x2e,
};

/* What expressions are made of. */
enum operation { LOAD = 0x06, ADD_CONSTANT = 0x23, FROM_REGISTER = 0x70 };

enum {
    REMEMBERED_LIMIT = 8,
    NO_REGISTER = -3,
    ADDED_WORDS_MASK = 15,
    OFFSET_MASK = (1 << CFA_OFFSET_BITS) - 1
};

/* Stands for an offset: the register is saved where the frame pointer points. */
enum { AT_FRAME_POINTER = 1 };

struct state {
    int64_t cfa_register, cfa_offset;
    bool is_indirect; /* the CFA is the word at that address, plus the next */
    int64_t cfa_addend;
    int64_t return_offset, frame_pointer_offset; /* from the CFA; 0 if not on the stack */
};

struct machine {
    const uint8_t *at;
    /* From the common description. */
    int64_t code_step, data_step, return_register;
    uint8_t address_encoding;
    bool has_augmentation;

    int64_t distance; /* from where the program has got to, to the instruction that is wanted */
    struct state state, initial, remembered[REMEMBERED_LIMIT];
    size_t remembered_count;
    int64_t saved_start, saved_end;
};

/* ---- Numbers ---- */

static int64_t read_fixed(struct machine *machine, size_t size)
{
    int64_t value = 0;
    memcpy(&value, machine->at, size);
    machine->at += size;
    return value;
}

static int64_t read_variable(struct machine *machine, bool is_signed)
{
    uint64_t value = 0;
    unsigned shift = 0;
    uint8_t byte;
    do {
        byte = *machine->at++;
        value |= (uint64_t)(byte & 0x7f) << shift % 64;
        shift += 7;
    } while (byte & 0x80);
    if (is_signed && (byte & 0x40) && shift < 64)
        value |= UINT64_MAX << shift;
    return (int64_t)value;
}

static int64_t read_unsigned(struct machine *machine)
{
    return read_variable(machine, false);
}

static int64_t read_signed(struct machine *machine)
{
    return read_variable(machine, true);
}

/* Right only for numbers that are not negative; the others are just skipped. */
static int64_t read_encoded(struct machine *machine, uint8_t encoding)
{
    static const uint8_t sizes[8] = {8, 0, 2, 4, 8};
    size_t size = sizes[encoding % COUNT(sizes)];
    return size ? read_fixed(machine, size) : read_unsigned(machine);
}

static void skip_block(struct machine *machine)
{
    int64_t size = read_unsigned(machine);
    machine->at += size;
}

/* ---- The programs ---- */

static void save(struct machine *machine, int64_t number, int64_t offset)
{
    if (number == machine->return_register)
        machine->state.return_offset = offset;
    if (number == FRAME_POINTER)
        machine->state.frame_pointer_offset = offset;
}

static void save_in_frame(struct machine *machine, int64_t number, int64_t offset)
{
    int64_t end = offset + (int64_t)sizeof(uintptr_t);
    bool is_first = machine->saved_start == machine->saved_end;
    if (is_first || offset < machine->saved_start)
        machine->saved_start = offset;
    if (is_first || end > machine->saved_end)
        machine->saved_end = end;
    save(machine, number, offset);
}

static void restore(struct machine *machine, int64_t number)
{
    const struct state *initial = &machine->initial;
    save(machine, number,
         number == FRAME_POINTER ? initial->frame_pointer_offset : initial->return_offset);
}

/* Of all expressions, this reads what gcc and assembly code use for a realigned stack: the word at
 * a register plus a constant, and perhaps another constant added. */
static void read_cfa_expression(struct machine *machine)
{
    struct state *state = &machine->state;
    int64_t size = read_unsigned(machine);
    const uint8_t *end = machine->at + size;
    state->cfa_register = *machine->at++ - FROM_REGISTER;
    state->cfa_offset = read_signed(machine);
    state->is_indirect = *machine->at++ == LOAD;
    state->cfa_addend = 0;
    if (machine->at < end && *machine->at == ADD_CONSTANT) {
        machine->at++;
        state->cfa_addend = read_unsigned(machine);
    }
    if (!state->is_indirect || machine->at != end)
        state->cfa_register = NO_REGISTER;
    machine->at = end;
}

static void save_by_expression(struct machine *machine, int64_t number)
{
    static const uint8_t frame_pointer[] = {2, FROM_REGISTER + FRAME_POINTER, 0};
    bool is_known = memcmp(machine->at, frame_pointer, sizeof frame_pointer) == 0;
    skip_block(machine);
    save(machine, number, is_known ? AT_FRAME_POINTER : 0);
}

/* The instructions whose first operand is the register that they describe. */
static bool step_on_register(struct machine *machine, uint8_t instruction)
{
    int64_t number = read_unsigned(machine);
    switch (instruction) {
    case SAVE_EXTENDED:
    case SAVE_SIGNED:
        save_in_frame(machine, number,
                      read_variable(machine, instruction == SAVE_SIGNED) * machine->data_step);
        return true;
    case RESTORE_EXTENDED:
        restore(machine, number);
        return true;
    case IN_REGISTER:
        read_unsigned(machine);
        break;
    case EXPRESSION:
        save_by_expression(machine, number);
        return true;
    case VALUE_EXPRESSION:
        skip_block(machine);
        break;
    case UNDEFINED:
    case SAME_VALUE:
        break;
    default:
        return false;
    }
    save(machine, number, 0);
    return true;
}

static bool step_extended(struct machine *machine, uint8_t instruction)
{
    struct state *state = &machine->state;
    switch (instruction) {
    case NOTHING:
    case TOGGLE_SIGNED_RETURN:
        return true;
    case ADVANCE_1:
    case ADVANCE_2:
    case ADVANCE_4:
        machine->distance -=
            read_fixed(machine, (size_t)1 << (instruction - ADVANCE_1)) * machine->code_step;
        return true;
    case REMEMBER_STATE:
        if (machine->remembered_count == REMEMBERED_LIMIT)
            return false;
        machine->remembered[machine->remembered_count++] = *state;
        return true;
    case RESTORE_STATE:
        if (!machine->remembered_count)
            return false;
        *state = machine->remembered[--machine->remembered_count];
        return true;
    case CFA:
    case CFA_SIGNED:
        state->cfa_register = read_unsigned(machine);
        state->is_indirect = false;
        /* fall through */
    case CFA_OFFSET:
    case CFA_OFFSET_SIGNED:
        state->cfa_offset = instruction >= CFA_SIGNED ? read_signed(machine) * machine->data_step
                                                      : read_unsigned(machine);
        return true;
    case CFA_REGISTER:
        state->cfa_register = read_unsigned(machine);
        state->is_indirect = false;
        return true;
    case CFA_EXPRESSION:
        read_cfa_expression(machine);
        return true;
    case ARGUMENTS_SIZE:
        read_unsigned(machine);
        return true;
    default:
        return step_on_register(machine, instruction);
    }
}

/* Returns false if the program says something that this reader does not know. */
static bool run(struct machine *machine, const uint8_t *end)
{
    while (machine->at < end && machine->distance >= 0) {
        uint8_t instruction = *machine->at++;
        int64_t operand = instruction & OPERAND_MASK;
        if (instruction >= RESTORE)
            restore(machine, operand);
        else if (instruction >= SAVE)
            save_in_frame(machine, operand, read_unsigned(machine) * machine->data_step);
        else if (instruction >= ADVANCE)
            machine->distance -= operand * machine->code_step;
        else if (!step_extended(machine, instruction))
            return false;
    }
    return true;
}

/* ---- The descriptions ---- */

/* Moves into a description, and returns its end; NULL if it has the 64-bit form. */
static const uint8_t *cfi_enter(struct machine *machine, const uint8_t *description)
{
    machine->at = description;
    int64_t length = read_fixed(machine, sizeof(uint32_t));
    return length == UINT32_MAX ? NULL : machine->at + length;
}

static void read_augmentation(struct machine *machine, const char *letters)
{
    int64_t size = read_unsigned(machine);
    const uint8_t *end = machine->at + size;
    for (; *letters; letters++) {
        if (*letters == 'R')
            machine->address_encoding = *machine->at++;
        else if (*letters == 'P')
            read_encoded(machine, *machine->at++);
        else if (*letters == 'L')
            machine->at++;
    }
    machine->at = end;
}

static bool run_common(struct machine *machine, const uint8_t *description)
{
    const uint8_t *end = cfi_enter(machine, description);
    if (!end)
        return false;
    machine->at += sizeof(uint32_t); /* the zero that marks it as common */
    uint8_t version = *machine->at++;
    const char *letters = (const char *)machine->at;
    machine->at += strlen(letters) + 1;
    machine->has_augmentation = letters[0] == 'z';
    if (version > 3 || (letters[0] && !machine->has_augmentation))
        return false;
    machine->code_step = read_unsigned(machine);
    machine->data_step = read_signed(machine);
    machine->return_register = read_unsigned(machine);
    if (machine->has_augmentation)
        read_augmentation(machine, letters);
    bool is_known = run(machine, end);
    machine->initial = machine->state;
    return is_known;
}

static bool run_function(struct machine *machine, const uint8_t *description)
{
    const uint8_t *end = cfi_enter(machine, description);
    const uint8_t *link = machine->at;
    if (!end || !run_common(machine, link - read_fixed(machine, sizeof(uint32_t))))
        return false;
    machine->at = link + sizeof(uint32_t);
    read_encoded(machine, machine->address_encoding); /* its start, which the index gave */
    if (machine->distance >= read_encoded(machine, machine->address_encoding))
        return false;
    if (machine->has_augmentation)
        skip_block(machine);
    return run(machine, end);
}

/* ---- The index ---- */

/* As every linker writes it. Addresses are relative to its start. */
struct frame_index {
    uint8_t version, section_encoding, count_encoding, entry_encoding;
    int32_t section;
    uint32_t count;
    struct index_entry {
        int32_t function, description;
    } entries[];
};

/* Tries entry number `guess` first. */
ALWAYS_INLINE const struct index_entry *search_index(const struct frame_index *cfi_index,
                                                     int64_t address, size_t guess)
{
    if (cfi_index->version != 1 ||
        (cfi_index->section_encoding & ENCODING_FORMAT) != ENCODING_SIGNED_4 ||
        cfi_index->count_encoding != ENCODING_UNSIGNED_4 ||
        cfi_index->entry_encoding != (ENCODING_FROM_INDEX | ENCODING_SIGNED_4) || !cfi_index->count)
        return NULL;
    const struct index_entry *entry = cfi_index->entries;
    if (guess + 1 < cfi_index->count && entry[guess].function <= address &&
        address < entry[guess + 1].function)
        return &entry[guess];
    for (size_t span = cfi_index->count; span > 1; span -= span / 2)
        entry += entry[span / 2].function <= address ? span / 2 : 0;
    return entry->function <= address ? entry : NULL;
}

static uint16_t slot_of(int64_t offset)
{
    int64_t slot = -offset / (int64_t)sizeof(uintptr_t);
    return slot > 0 && slot <= UINT16_MAX ? (uint16_t)slot : 0;
}

static struct frame_rule rule_of(const struct state *state)
{
    bool is_below = state->is_indirect && state->cfa_offset < 0;
    uint64_t offset = is_below ? -(uint64_t)state->cfa_offset : (uint64_t)state->cfa_offset;
    size_t added_words = state->is_indirect ? (size_t)state->cfa_addend / sizeof(uintptr_t) : 0;
    if ((state->cfa_register != FRAME_POINTER && state->cfa_register != STACK_POINTER) ||
        offset > OFFSET_MASK || added_words > ADDED_WORDS_MASK || !slot_of(state->return_offset))
        return (struct frame_rule){0};
    return (struct frame_rule){
        .cfa_offset = offset & OFFSET_MASK,
        .is_from_frame_pointer = state->cfa_register == FRAME_POINTER,
        .is_indirect = state->is_indirect,
        .is_below = is_below,
        .added_words = added_words & ADDED_WORDS_MASK,
        .is_chained = state->frame_pointer_offset == AT_FRAME_POINTER,
        .return_slot = slot_of(state->return_offset),
        .frame_pointer_slot = slot_of(state->frame_pointer_offset),
    };
}

struct frame_layout cfi_find_layout(const uint8_t *unwind_index, uintptr_t address)
{
    int64_t relative = (int64_t)(address - (uintptr_t)unwind_index);
    const struct index_entry *entry =
        search_index((const struct frame_index *)unwind_index, relative, 0);
    struct machine machine = {.distance = entry ? relative - entry->function : 0};
    if (!entry || !run_function(&machine, unwind_index + entry->description))
        return (struct frame_layout){0};
    return (struct frame_layout){rule_of(&machine.state),
                                 (uintptr_t)(unwind_index + entry->function), machine.saved_start,
                                 machine.saved_end};
}

/* The common description is left out: compilers write the same few for all code. */
uint64_t cfi_fingerprint(const uint8_t *unwind_index, uintptr_t address, _Atomic uint32_t *hint)
{
    const struct frame_index *cfi_index = (const struct frame_index *)unwind_index;
    const struct index_entry *entry =
        search_index(cfi_index, (int64_t)(address - (uintptr_t)unwind_index), PEEK(*hint));
    if (!entry)
        return 0;
    if (PEEK(*hint) != entry - cfi_index->entries)
        POKE(*hint, (uint32_t)(entry - cfi_index->entries));

    const uint8_t *at = unwind_index + entry->description;
    uint32_t length;
    memcpy(&length, at, sizeof length);
    if (length == UINT32_MAX)
        return 0;
    uint64_t hash = (uintptr_t)at;
    const uint8_t *end = at + sizeof length + length;
    for (uint64_t word; end - at >= (ptrdiff_t)sizeof word; end -= sizeof word) {
        memcpy(&word, end - sizeof word, sizeof word);
        /* Any odd number would do. The products do not wait for one another. */
        hash = (hash << 29 | hash >> 35) + word * 0x9e3779b97f4a7c15U;
    }
    return hash;
}
