"""examples/wordfreq.lx as one would write it in Python."""

import sys
from collections import Counter


def main(path: str) -> None:
    with open(path, "rb") as file:
        counts = Counter(file.read().split())
    entries = sorted(counts.items(), key=lambda entry: (-entry[1], entry[0]))
    sys.stdout.buffer.writelines(b"%d %s\n" % (count, word) for word, count in entries)


main(sys.argv[1])
