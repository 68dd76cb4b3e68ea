"""Prints a line for each test in a JUnit report: its verdict and its name."""

import re
import sys
from xml.etree import ElementTree

for test in ElementTree.parse(sys.argv[1]).iter("testcase"):
    verdicts = [child.tag for child in test if child.tag in ("skipped", "failure", "error")]
    name = ".".join(filter(None, (test.get("classname"), test.get("name"))))
    print(verdicts[0] if verdicts else "passed", re.sub("0x[0-9a-f]{6,}", "ADDRESS", name))
