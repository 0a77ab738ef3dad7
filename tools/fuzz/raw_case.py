"""Fuzzes the reader of PSS/E RAW cases with atheris.

python tools/fuzz/raw_case.py CORPUS_FOLDER -max_total_time=600 -max_len=4096
"""

from harness import check_case, run

SEED = """0, 100, {version} / comment

title
1, 'A', 230, 3, 1, 1, 1, 1, 1
2 'B/C' 115 2
3,,13.8
0
2, '1', 1, 1, 1, 50, 5, 1, 1, 1, -1, 1, 0
0 / END OF LOAD DATA
{shunts}1, '1', 50, 0, 80, -30, 1.02
2, '1', 5, 0, 8, -3, 1.0, 3
0
{ratings}1, 2, '1', 0.01, 0.1, 0.2
0
{switches}1, 2, 3, '1', 2, 3, 2, 1000, 0.01, 2, '', 1
100, 0.1, 100, 100, 0.2, 100, 100, 0.25, 100
230, 230, 30, 0, 0, 0, 3, 0, 0, 0, 0, 0, 0, 1
115, 110
13.8
0
0
'DC', 1, 10, 50, 500, 0, 5
1, 2, 40, 5, 0.1, 5, 230, 0.9, 1.0
2, 2, 40, 5, 0.1, 5, 230, 0.9, 1.0
0
'VSC', 1, 10
1, 1, 1, 300, 1.0, 1000, 0.5
2, 2, 2, 20, 0.9
0
{early_shunts}1, -30, 1.2, 0, 1.0, 30, 1.4
0
'MT', 2, 0, 0, 1, 1
1,,,,,,,,,,,, 500
2,,,,,,,,,,,, 20
0
0
0
0
0
'F', 2, 3, 1, 5, 1
0
3, 1, 0, 1, 1, 1, 0, 100, '', 5
0
Q
"""


def seeds():
    for version in range(30, 37):
        shunts = "2, '1', 1, 0, 10\n0\n" if version > 30 else ""
        shunts += "0\n" * (version >= 36)
        ratings = "'SET', '', 100, 120\n0\n" * (version >= 36)
        switches = "2, 3, '1', 0.0001\n0\n" if version >= 34 else ""
        early_shunts = "3, 1, 1.1, 0.9, 0, 100, '', 5\n0\n" if version == 30 else ""
        yield SEED.format(
            version=version, shunts=shunts, ratings=ratings, switches=switches, early_shunts=early_shunts
        )


if __name__ == "__main__":
    run(lambda data: check_case(data, "fuzzed.raw"), seeds())
