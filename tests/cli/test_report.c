/* slabmalloc --report, on the profile of library.cpp. */
#include "support/dice.h"
#include "support/reading.h"

#define SOURCES SOURCE_DIR "/tests/cli/"
#define LIBRARY "'" BUILD_DIR "/tests/cli/library'"

static struct child child;

static const char *run(int status, const char *script)
{
    char command[2000];
    /* Every block counts exactly. Besides the program's, the C++ runtime has one of about 70 KiB.
     */
    snprintf(command, sizeof command,
             "PATH='%s':$PATH; export SLABMALLOC_OPTIONS=profile_interval=1; %s", BUILD_DIR,
             script);
    run_shell(&child, command);
    if (!WIFEXITED(child.status) || WEXITSTATUS(child.status) != status)
        fail_msg("[%s] gave status %#x and:\n%s", script, (unsigned)child.status, child.output);
    return child.output;
}

static void start_with_profile(void)
{
    enter_scratch_directory();
    run(0, "slabmalloc --heap-profile heap " LIBRARY);
}

static size_t line_marked(const char *mark)
{
    const char *source = text_at(SOURCES "library.cpp");
    size_t line = 1;
    for (const char *end = after(source, mark); source < end; source++)
        line += *source == '\n';
    return line;
}

TEST(the_report_names_the_lines_that_held_the_peak_and_not_their_wrappers)
{
    start_with_profile();
    const char *at = after(run(0, "slabmalloc --report heap"), "\"library\", written at exit");
    assert_int_equal(number_after(at, "\n"), 40);
    at = after(after(at, " MiB at the peak"), " MiB at exit");
    at = after(at, "32.0 MiB  80%  Shelf<std::array<int, 4");
    assert_int_equal(number_after(at, "library.cpp:"), line_marked("// fill"));
    at = after(after(at, "called by main at "), "8.0 MiB  20%  build_index() at ");
    assert_int_equal(number_after(at, "library.cpp:"), line_marked("// index"));
    assert_null(strstr(after(at, "through xmalloc"), "scratch"));
    after(run(0, "slabmalloc --show total --report heap"), "300.0 MiB  88%  scratch() at ");
    at = after(run(0, "slabmalloc --report --show=live heap"), "%  main at ");
    assert_int_equal(number_after(at, "library.cpp:"), line_marked("// end"));
    remove_working_directory();
}

TEST(a_program_that_is_stripped_changed_or_gone_still_gets_a_report)
{
    enter_scratch_directory();
    run(0, "cp " LIBRARY " app && slabmalloc --heap-profile heap ./app");
    after(run(0, "PATH='" BUILD_DIR "' slabmalloc --report heap"), "80%  _ZN5Shelf");
    after(after(run(0, "strip app && touch -d yesterday heap && slabmalloc --report heap"),
                "app is newer than the profile"),
          "80%  app+0x");
    after(after(run(0, "rm app && slabmalloc --report heap"), "app is not here"), "80%  app+0x");
    remove_working_directory();
}

/* Release 1.0 wrote that file. */
TEST(a_profile_of_version_1_opens_whole)
{
    enter_scratch_directory();
    const char *at = run(0, "cp '" SOURCES "version1.heap' heap && slabmalloc --report heap");
    at = after(after(at, "2.0 MiB when written, in 1 block"), "342.0 MiB ever allocated, in 103");
    at = after(after(at, "2.0 MiB 100%  library+0x1180"), "300.0 MiB  88%  library+0x12dd");
    after(after(at, "32.0 MiB   9%"), "8.0 MiB   2%");
    after(run(0, "slabmalloc --report heap --html page && cat page"), "342.0 MiB ever allocated");
    after(run(2, "slabmalloc --report heap --show peak"), "does not record the peak");
    remove_working_directory();
}

TEST(a_profile_that_has_been_through_an_editor_reads_the_same)
{
    start_with_profile();
    run(0, "slabmalloc --report heap >expected && { printf '\\357\\273\\277\\n# mine\\n'; "
           "sed 's/$/ \\r/' heap; } | slabmalloc --report /dev/stdin 2>&1 | cmp - expected");
    remove_working_directory();
}

TEST(a_file_that_is_no_good_gets_its_reason)
{
    static const char *const cases[][2] = {
        {"true", "is empty"},
        {"echo hello", "does not start with"},
        {"gzip <heap", "gunzip"},
        {"iconv -t UTF-16 heap", "UTF-16"},
        {"cat /bin/true", "it is a program"},
        {"sed 's/heapprofile/heap_v2/' heap", "another allocator's"},
        {"sed 's/version 2/version 3/' heap", "needs a newer slabmalloc"},
        {"sed '/^0: /s/@/@ -1/' heap", "this is no line"},
        {"sed '9s/^/99999999999999999999/' heap", "bad:9: "}};
    start_with_profile();
    for (size_t i = 0; i < COUNT(cases); i++) {
        char script[200];
        snprintf(script, sizeof script, "%s >bad; slabmalloc --report bad", cases[i][0]);
        after(run(1, script), cases[i][1]);
    }
    after(run(1, "slabmalloc --report missing"), "No such file");
    after(run(1, "slabmalloc --report ."), "Is a directory");
    after(run(0, "head -n 12 heap >short; slabmalloc --report short"), "cut short");
    after(run(2, "slabmalloc --report"), "reads one file");
    after(run(2, "slabmalloc --report heap --show most"), "expected peak, live or total");
    after(run(2, "slabmalloc --html page true"), "go with --report");
    remove_working_directory();
}

TEST(no_damage_to_a_profile_crashes_the_report)
{
    struct dice dice = dice_from_environment();
    start_with_profile();
    /* Without the modules, which take long to read. */
    run(0, "sed 's, /, /gone/,' heap >whole");
    for (int round = 0; round < 30; round++) {
        char *text = strdup(text_at("whole"));
        size_t size = (size_t)(after(text, "r-xp") - text);
        for (int i = 0; i < 2; i++)
            text[dice_roll(&dice, size)] = "0099f :#\n"[dice_roll(&dice, 9)];
        FILE *file = fopen("damaged", "w");
        fwrite(text, 1, dice_one_in(&dice, 3) ? dice_roll(&dice, size) : strlen(text), file);
        fclose(file);
        free(text);
        run(0, "slabmalloc --report damaged --html page; test $? -le 1");
    }
    remove_working_directory();
}

TEST(a_page_replaces_only_a_page)
{
    start_with_profile();
    after(run(2, "slabmalloc --report heap --html heap"), "stays as it is");
    run(0, "slabmalloc --report heap --html page && slabmalloc --report heap --html page");
    after(run(125, "slabmalloc --report heap --html /dev/full"), "No space left");
    remove_working_directory();
}

TEST(a_browser_shows_the_graphs_and_every_name_as_text)
{
    enter_scratch_directory();
    run(0,
        "name='<b>&amp;<img src=x>' && cp " LIBRARY " \"$name\" && "
        "slabmalloc --heap-profile heap \"./$name\" && slabmalloc --report heap --html page.html");
    run(0, "command -v chromium || exit 127; cp '" SOURCES "look_at_page.html' .");
    /* On a busy machine a browser takes longer to start than a child is given. */
    alarm(0);
    /* NOLINTNEXTLINE(cert-env33-c): a shell is what we want */
    assert_int_equal(system("HOME=$PWD chromium --headless --disable-gpu --disable-quic "
                            "--no-first-run --disable-background-networking --disable-sync "
                            "--disable-component-update --user-data-dir=browser "
                            "$(test $(id -u) = 0 && echo --no-sandbox) "
                            "--allow-file-access-from-files --dump-dom look_at_page.html >seen"),
                     0);
    const char *seen = text_at("seen");
    /* The dump escapes text once more. */
    after(seen, "\"&lt;b&gt;&amp;amp;&lt;img src=x&gt;\", written at exit");
    after(seen, "foreign elements: 0\nchart: 130 high");
    after(after(after(seen, "opened: all 40."), "main 40.0 MiB @1 100%; Shelf"),
          " 32.0 MiB @2 80%; build_index() 8.0 MiB @2 20%");
    after(after(seen, "zoomed: "),
          "@0 100%; main 40.0 MiB @1 100%; build_index() 8.0 MiB @2 100%.");
    after(after(seen, "at exit: all 2."), "main 2.0 MiB @1 ");
    remove_working_directory();
}
