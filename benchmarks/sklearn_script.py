"""An ordinary sklearn-crfsuite script. The benchmark runs it again with only the import changed."""

import json
import sys
import time
from pathlib import Path

from seqeval.metrics import f1_score
from sklearn_crfsuite import CRF, metrics


def features(rows: list[list[str]], t: int) -> dict:
    word = rows[t][0]
    found = {"bias": 1.0, "ending3": word[-3:], "ending2": word[-2:], "digits": word.isdigit()}
    for offset in (-1, 0, 1):
        if not 0 <= t + offset < len(rows):
            found[f"edge{offset}"] = True
            continue
        word, pos = rows[t + offset][:2]
        near = {"lower": word.lower(), "title": word.istitle(), "upper": word.isupper(), "pos": pos, "pos2": pos[:2]}
        found |= {f"{offset}:{name}": value for name, value in near.items()}
    return found


def read(path: Path) -> tuple[list, list]:
    sentences = [
        [line.split() for line in block.split("\n")] for block in path.read_text("utf-8").strip().split("\n\n")
    ]
    return [[features(rows, t) for t in range(len(rows))] for rows in sentences], [
        [row[2] for row in rows] for rows in sentences
    ]


if __name__ == "__main__":
    (X, y), (X_test, y_test) = (read(Path(sys.argv[1], name)) for name in ("esp.train", "esp.testb"))
    crf = CRF(algorithm="lbfgs", c1=0.1, c2=0.1, max_iterations=int(sys.argv[2]), all_possible_transitions=True)
    started = time.perf_counter()
    crf.fit(X, y)
    seconds, predicted = time.perf_counter() - started, crf.predict(X_test)
    flat = metrics.flat_f1_score(
        y_test, predicted, average="weighted", labels=[name for name in crf.classes_ if name != "O"]
    )
    objective = crf.training_log_.last_iteration["loss"]
    print(
        json.dumps(
            {
                "seconds": seconds,
                "objective": objective,
                "flat": flat,
                "span": f1_score(y_test, list(map(list, predicted))),
            }
        )
    )
