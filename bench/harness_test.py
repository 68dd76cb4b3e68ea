"""Checks that the harness cannot flatter an allocator. Run by ctest, through unittest."""

import contextlib
import io
import itertools
import unittest
from xml.etree import ElementTree

from harness import build, chart, compare, labels, process, soak
from harness.allocators import GLIBC, Allocator
from harness.errors import BenchError
from harness.process import Sample
from harness.settings import Settings

OURS = Allocator("slabmalloc", "libslabmalloc.so")
SETTINGS = Settings([GLIBC, OURS], [], 2, True, threads=10, heap_mib=10, soak_seconds=1)


def compare_quietly(*runs):
    benchmarks = [compare.Benchmark(str(index), "", run) for index, run in enumerate(runs)]
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        return compare.compare("Test", benchmarks, SETTINGS)


def taking(glibc_seconds, our_seconds):
    return lambda allocator, _: Sample(our_seconds if allocator == OURS else glibc_seconds, 1, "")


class Comparing(unittest.TestCase):
    def test_the_mean_is_geometric(self):
        result = compare_quietly(taking(8, 1), taking(1, 2))
        self.assertFalse(result.failed)
        self.assertAlmostEqual(compare.ratios_to_glibc(result.milliseconds)[OURS], 0.5)

    def test_an_allocator_that_changes_the_output_gets_no_mean(self):
        result = compare_quietly(taking(1, 1), lambda allocator, _: Sample(1, 1, allocator.name))
        self.assertTrue(result.failed)
        self.assertEqual(list(compare.ratios_to_glibc(result.milliseconds)), [GLIBC])


class Running(unittest.TestCase):
    def test_the_peak_leaves_out_the_memory_of_the_harness(self):
        ballast = b"x" * (64 << 20)
        self.assertLess(process.run(["true"], GLIBC, True).peak_mib, len(ballast) >> 22)

    def test_a_program_that_dies_is_an_error(self):
        with self.assertRaisesRegex(BenchError, "exit status 143"):
            process.run(["sh", "-c", "kill $$"], GLIBC, True)

    def test_a_library_that_does_not_replace_malloc_is_refused(self):
        command = [str(build.program("workloads/lifetimes.c"))]
        process.check_preloading(command, GLIBC)
        for library in ["libm.so.6", __file__]:
            with self.assertRaisesRegex(BenchError, "does not replace malloc"):
                process.check_preloading(command, Allocator("other", library))


class Soaking(unittest.TestCase):
    def test_a_heap_that_settles_is_level(self):
        self.assertTrue(soak.levels_off([40, 80, 95, 100, 101, 99, 103, 102]))

    def test_a_heap_that_keeps_growing_is_not(self):
        self.assertFalse(soak.levels_off([100, 105, 110, 115, 120, 125, 130, 135]))


class Drawing(unittest.TestCase):
    def test_a_name_stays_text(self):
        row = {GLIBC: 1.0, Allocator("<a&b>", ""): 0.5}
        svg = chart.draw({"Test": compare.Comparison({"a": row}, {"a": row})})
        self.assertIn("<a&b>", ElementTree.fromstring(svg).itertext())

    def test_labels_of_crowded_points_cover_nothing(self):
        dots = {f"peer {n}": labels.Box(200 + 3 * n, 200 - 2 * n, 12, 12) for n in range(8)}
        placed = labels.place(dots, chart.PLOT)
        for name, other in itertools.permutations(dots, 2):
            self.assertEqual(placed[name].box.overlap(placed[other].box), 0)
            self.assertEqual(placed[name].box.overlap(dots[other]), 0)
