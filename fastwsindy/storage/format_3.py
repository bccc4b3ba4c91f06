"""Reads checkpoint format 3, by rewriting it as format 4.

Format 3 knew a run's data only by digests of its first and last snapshots, and the user's functions
only by name. What it did not note is left unknown, and so is not compared.
"""

from typing import Any

Record = dict[str, Any]


def upgrade(record: Record) -> Record:
    record["functions"] = {}
    if "tuner" in record:
        record["tuner"]["are_outgrown"] = False
    if record.get("sketcher"):
        upgrade(record["sketcher"])
    if "fingerprint" in record:
        clock = record["clock"]
        last = clock["count"] - 1
        samples = zip((0, last), record["fingerprint"], strict=False)
        record["fingerprint"] = {"samples": [list(sample) for sample in samples]}
        anchor, anchored_at = clock["anchor"]
        if anchored_at == last and clock["runs"] == 1:  # the time that came with the last snapshot
            record["fingerprint"]["times"] = [[last], [anchor]]
    return record
