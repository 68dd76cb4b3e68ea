/* The report at exit, of an optimised C++ program that runs under LD_PRELOAD. */
#include "support/reading.h"

#define SUBJECT BUILD_DIR "/tests/diagnose/leaks/subject"
#define WHOLE_VECTOR "13324 bytes in 102 blocks leaked"

static struct child child;

/* `prefix` is shell code. Without a PATH there is no addr2line to wait for. */
static const char *run(const char *prefix, const char *options, const char *action)
{
    char command[1000];
    snprintf(command, sizeof command, "%s SLABMALLOC_OPTIONS='%s' LD_PRELOAD='%s' '%s' %s", prefix,
             options, BUILD_DIR "/libslabmalloc.so", SUBJECT, action);
    run_shell(&child, command);
    return child.output;
}

TEST(a_lost_vector_of_strings_is_reported_whole)
{
    after(run("PATH=", "leaks", "lose"), WHOLE_VECTOR);
    after(run("PATH=", "leaks,debug", "lose"), WHOLE_VECTOR);
    after(run("PATH=", "leaks", "thread"), WHOLE_VECTOR);
}

TEST(the_frames_of_exit_hide_nothing_but_keep_the_registers_that_they_saved)
{
    after(run("PATH=", "leaks", "litter"), "77 bytes in 1 block leaked");
    after(run("PATH=", "leaks", "hold"), "no leaks");
}

TEST(names_are_demangled_with_addr2line_and_without)
{
    static const char frame[] = " shop::lose_names(std::string const&) (" SUBJECT "+0x";
    assert_null(strstr(after(run("PATH=", "leaks", "lose"), frame), "subject.cpp"));
    run_shell(&child, "addr2line --version");
    const char *output =
        after(run("", "leaks,stack_depth=2", "lose"), "24 bytes in 1 block leaked");
    after(output, frame);
    assert_null(strstr(output, "#2"));
    assert_int_equal(number_after(output, "subject.cpp:"), number_after(child.output, "on line "));
}

TEST(suppressions_match_source_files_and_both_spellings_of_a_name)
{
    static const char options[] = "leak_exit_code=23,suppressions=/dev/stdin";
    static const char *const rules[] = {
        "echo 'leak:shop::lose_names(std::string const&)' | PATH=",
        "echo 'leak:shop::lose_names(std::__cxx11::basic_string<char' | PATH=",
        "addr2line --version >/dev/null && echo 'leak:/subject.cpp$' |",
    };
    for (size_t i = 0; i < COUNT(rules); i++) {
        after(after(run(rules[i], options, "lose"), "no leaks"), "in 102 blocks suppressed");
        assert_int_equal(child.status, 0);
    }
    after(run("echo leak:other | PATH=", options, "lose"), WHOLE_VECTOR);
    assert_int_equal(WEXITSTATUS(child.status), 23);
}

TEST(a_missing_file_of_suppressions_fails_the_check)
{
    after(run("", "leak_exit_code=23,suppressions=/no/such", ""), "\"/no/such\" cannot be read");
    assert_int_equal(WEXITSTATUS(child.status), 23);
}

TEST(a_report_names_its_program_and_a_quiet_one_speaks_only_of_leaks)
{
    enter_scratch_directory();
    assert_string_equal(run("", "leaks,quiet,output=report", ""), "");
    assert_fails(access("report", F_OK), ENOENT);
    after(after(run("PATH=", "leaks,quiet", "lose"), WHOLE_VECTOR " in process "),
          " \"subject\"; ");
    remove_working_directory();
}

TEST(the_command_checks_the_file_and_makes_it_known_to_children_elsewhere)
{
    enter_scratch_directory();
    static const char command[] = "'" BUILD_DIR "/slabmalloc' --leaks --suppressions known -- "
                                  "/bin/sh -c 'cd /; PATH= exec \"$0\" lose' '" SUBJECT "'";
    run_shell(&child, command);
    after(child.output, "cannot read the suppressions in 'known'");
    assert_null(strstr(child.output, "on line"));
    run_shell(&child, "echo leak:lose_names >known");
    run_shell(&child, command);
    after(child.output, "in 102 blocks suppressed");
    remove_working_directory();
}
