"""`python -m benchmarks.people`: how many of the people whom either camera shows does a detector find in each look?"""

import numpy as np

import streamfuse

from . import detector

LOOKS = {
    "`--look natural`, the default": {},
    "`--look heat`": {"look": "heat"},
    "`--look heat --palette white-hot`": {"look": "heat", "palette": "white-hot"},
}


def main():
    counts = dict.fromkeys(["Either source", "The visible picture alone", "The infrared picture alone", *LOOKS], 0)
    for name in detector.names("people") + detector.names("thermal"):
        wanted = detector.people_in(name)
        if not len(wanted):
            continue
        results = (
            streamfuse.fuse(detector.sources(name), mode="thermal", align="off", **look) for look in LOOKS.values()
        )
        detections = [wanted, *detector.source_detections(name), *map(detector.people.detect, map(np.asarray, results))]
        for picture, found in zip(counts, detections, strict=True):
            counts[picture] += detector.people.found(wanted, found)
    print("| Picture | People found |\n|---|---|")
    for picture, count in counts.items():
        print(f"| {picture} | {count} |")


if __name__ == "__main__":
    main()
