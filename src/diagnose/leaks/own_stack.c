#include "diagnose/leaks/own_stack.h"

#include "diagnose/stack/unwind.h"

/* `cfa` is where the frame ends. */
__attribute__((no_sanitize("address"))) static bool
copy_saved_registers(struct own_stack *stack, const struct frame_layout *layout, uintptr_t cfa)
{
    const uintptr_t *word = (const uintptr_t *)(cfa + (uintptr_t)layout->saved_start);
    size_t count = (size_t)(layout->saved_end - layout->saved_start) / sizeof *word;
    if (layout->rule.is_indirect || count > SAVED_WORDS_LIMIT - stack->saved_count)
        return false;
    while (count--)
        stack->saved[stack->saved_count++] = *word++;
    return true;
}

NOINLINE void own_stack_find(struct own_stack *stack, uintptr_t entry)
{
    struct frame frame = CALLERS_FRAME();
    *stack = (struct own_stack){.pointer = frame.stack_pointer};
    struct frame_layout layout;
    while (entry && unwind_step(&frame, &layout) &&
           copy_saved_registers(stack, &layout, frame.stack_pointer)) {
        if (layout.function == entry) {
            stack->pointer = frame.stack_pointer;
            return;
        }
    }
}
