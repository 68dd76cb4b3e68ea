// A plugin that brings a C++ runtime into a C program.
#include "override/running_out.h"

extern "C" void run()
{
    running_out_goes_as_the_standard_says();
}
