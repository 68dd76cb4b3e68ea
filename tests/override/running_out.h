// What every form of operator new does when there is no memory, for programs and plugins to check.
#ifndef API_RUNNING_OUT_H
#define API_RUNNING_OUT_H

#include "override/every_form.h"
#include "support/require.h"

#include <exception>

namespace
{

constexpr std::size_t too_much = std::size_t(1) << 60;

int handler_calls, live_refusals;

struct refusal : std::bad_alloc {
    refusal()
    {
        live_refusals++;
    }
    refusal(const refusal &) noexcept = default;
    ~refusal() override
    {
        live_refusals--;
    }
};

template <typename Exception> void expect_failure(const form &form)
{
    try {
        require(!form.allocate(too_much) && form.is_nothrow);
    } catch (const Exception &) {
        require(!form.is_nothrow);
    }
    require(std::uncaught_exceptions() == 0 && !std::current_exception() && live_refusals == 0);
}

void give_up_the_second_time()
{
    if (++handler_calls == 2)
        std::set_new_handler(nullptr);
}

// It fails once itself first, so that one catch is inside another.
void refuse()
{
    if (++handler_calls == 1)
        require(!operator new(too_much, std::nothrow));
    throw refusal();
}

inline void running_out_goes_as_the_standard_says()
{
    for (const form &form : forms) {
        expect_failure<std::bad_alloc>(form);

        handler_calls = 0;
        std::set_new_handler(give_up_the_second_time);
        expect_failure<std::bad_alloc>(form);
        require(handler_calls == 2);

        handler_calls = 0;
        std::set_new_handler(refuse);
        expect_failure<refusal>(form);
        require(handler_calls == 2);
        std::set_new_handler(nullptr);
    }
}

} // namespace

#endif
