"""A history.db whose rows a test writes itself."""

import json
import sqlite3
import struct

from lab import TREEBEAT, TREEBEATD, run

SECOND = 1_000_000
HOUR = 3600 * SECOND
NIGHT = 1_797_638_400 * SECOND  # 2026-12-19T00:00:00Z


class MadeHistory:
    def __init__(self, directory):
        self.dir = directory
        capture = directory / "blank.pcap"  # one frame, whose replay makes the tables
        capture.write_bytes(struct.pack("<I2H8I60x", 0xa1b2c3d4, 2, 4, 0, 0, 60, 1, 1, 0, 60, 60))
        run(TREEBEATD, "--replay", capture, "--state-dir", directory)
        self.db = sqlite3.connect(directory / "history.db")
        for table in "watched", "periods", "subjects":
            self.db.execute(f"DELETE FROM {table}")

    def insert(self, table, **row):
        columns = ", ".join(f'"{column}"' for column in row)
        return self.db.execute(f"INSERT INTO {table} ({columns}) VALUES "
                               f"({', '.join('?' * len(row))})", list(row.values())).lastrowid

    def watch(self, start, end):
        self.insert("watched", start_us=start, end_us=end, ending="stopped")

    def path(self, path, periods=((NIGHT, NIGHT, None),), name="tv", **tags):
        """A period is when the path was configured, heard and removed."""
        subject = self.insert("subjects", name=name, path=path, port="core", tags=json.dumps(tags))
        for start, heard, end in periods:
            self.insert("periods", subject=subject, start_us=start, heard_us=heard, end_us=end)
        return subject

    def outage(self, subject, start, end, admin=False, incident=None):
        self.insert("outages", subject=subject, start_us=start, end_us=end, detection_us=0, diag=1,
                    admin=admin, suspect=0, incident=incident)

    def incident(self, subjects, start, end, *causes):
        """The causes are pairs of a tag and a value, which fit equally well."""
        count = len(subjects)
        incident = self.insert("incidents", start_us=start, end_us=end, paths=count, sessions=0,
                               lasting=0 if end else count, unexplained=0 if causes else count)
        for rank, (tag, value) in enumerate(causes, 1):
            self.insert("causes", incident=incident, rank=rank, failure=1, tag=tag, value=value,
                        down=count, of=count)
        for subject in subjects:
            self.outage(subject, start, end, incident=incident)

    def report(self, *words, zone="UTC", **options):
        self.db.commit()
        return run(TREEBEAT, "--state-dir", self.dir, "report", *words, env={"TZ": zone}, **options)

    def rows(self, *words):
        return json.loads(self.report(*words, "--json").stdout)

    def page(self, *words, **options):
        self.report(*words, "--html", self.dir / "report.html", **options)
        return self.dir / "report.html"
