"""Cut the bundled sample from a real NCEP file.

    apt-get download python-grib-doc
    dpkg-deb -x python-grib-doc_*.deb unpacked
    python tools/make_sample.py unpacked/usr/share/doc/python-grib-doc/examples/gfs.grb

The fields that the ingest reads are copied as they are, without repacking.
"""

import argparse
from pathlib import Path

from pipeline.ingest.framing import frames
from pipeline.ingest.grib import identify
from speedy.files import whole_file

SAMPLE = Path(__file__).parents[1] / "data" / "gfs_sample.grib2"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("source", type=Path)
    source = parser.parse_args().source
    with source.open("rb") as file, whole_file(SAMPLE) as scratch:
        kept = [frame.read(file) for frame in frames(file, source.name) if identify(frame, file)]
        scratch.write_bytes(b"".join(kept))
    print(f"{SAMPLE}: {len(kept)} fields, {SAMPLE.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
