"""Speed against the peers and another checkout, by the public API and its defaults."""

import tempfile
from functools import partial
from itertools import combinations, product
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import adjusted_rand_score

from hclce_fast import HCLCE, ScalableHCLCE, baselines, consensus
from hclce_fast._input.label_index import index_labels
from hclce_fast._input.reading import open_rows
from hclce_fast._scaling.sampling import SAMPLE_ROWS, sample_rows
from hclce_fast.metrics import accuracy

from .measure import (
    COARSE,
    FINE,
    ROOT,
    Options,
    cchbgf,
    dense_recipe,
    gaussians,
    in_new_process,
    memory_gb,
    process_times,
    run_in,
    run_reports,
    timed,
)
from .pools import Pool, load_pools, markdown


def find_pool(options: Options, name: str) -> Pool:
    for pool in load_pools(options.pools, whole=False):
        if pool.name.rpartition("/")[2] == name:
            return pool
    raise SystemExit(f"This report needs --pools with {name}.npz.")


def checkouts(options: Options) -> dict[str, Path]:
    others = {str(options.against): options.against} if options.against else {}
    return {"this checkout": ROOT, **others}


def peers(options: Options) -> None:
    """The default against ccHBGF: seconds (ACC), also drawn as time.png."""
    from matplotlib.figure import Figure

    sizes, table = [options.rows(n) for n in (10**4, 10**5, 10**6)], []
    figure = Figure((6.5, 4), layout="constrained")
    ax = figure.subplots()
    for name, k, line in (("k from 10 to 60", FINE, "-"), ("k = 10", COARSE, "--")):
        times = np.empty((len(sizes), 2))
        for n, seconds in zip(sizes, times, strict=True):
            (labels, truth), cells = gaussians(n, k=k), []
            for i, fit in enumerate((consensus, cchbgf)):
                slow = fit is cchbgf and n >= 10**6  # the smaller sizes have warmed it
                seconds[i], found = timed(
                    partial(fit, labels, 10), 1 if slow else options.repeats, not slow
                )
                cells.append(f"{seconds[i]:.3f} ({accuracy(truth, found):.4f})")
            table.append([name, f"{n:,}", *cells, f"{seconds[1] / seconds[0]:.1f}"])
        for i, method in enumerate(("consensus", "ccHBGF")):
            ax.loglog(sizes, times[:, i], f"C{i}o{line}", label=f"{method}, {name}")
    print(markdown(["base runs", "n", "consensus", "ccHBGF", "ratio"], table))
    ax.set(xlabel="samples", ylabel="seconds", title="20 base partitions, 10 clusters")
    ax.legend()
    figure.savefig(options.out / "time.png", dpi=110)


def passes(options: Options) -> None:
    """Each pass over uint8 rows, against reading them once."""
    labels = np.load(options.stored(2 * 10**7))
    floor = timed(labels.max, options.repeats)[0]

    def show(name: str, seconds: float) -> None:
        print(
            f"{name}: {seconds:.3f} s, {1e9 * seconds / len(labels):.1f} ns a row, "
            f"{seconds / floor:.1f} times labels.max()",
            flush=True,
        )

    show(f"labels.max() of {len(labels):,} rows", floor)
    fixed, model = timed(partial(ScalableHCLCE(10).fit, labels[:20_000]))
    print(f"a fit of up to 20,000 rows, which is mostly the landmark stage: {fixed:.3f} s")
    rows, names = open_rows(labels), list(range(labels.shape[1]))
    seconds, label_index = timed(partial(index_labels, rows, names))
    show("the counting pass", seconds)
    show("the sampling pass", timed(partial(sample_rows, rows, label_index, SAMPLE_ROWS, 0))[0])
    show("predict, which is the labelling pass", timed(partial(model.predict, labels))[0])


def compiling(options: Options) -> None:
    """With an empty cache: the demo, and a first fit; then each again in a new process."""
    path = options.stored(10**6)
    for name, checkout in checkouts(options).items():
        for job, call in {
            "hclce demo": partial(run_in, checkout, "-m", "hclce_fast", "demo"),
            f"import and fit {options.rows(10**6):,} rows": partial(
                process_times, checkout, path, 1
            ),
        }.items():
            with tempfile.TemporaryDirectory() as folder:
                empty, warm = (
                    timed(partial(call, NUMBA_CACHE_DIR=folder), 1, False)[0] for _ in range(2)
                )
            print(
                f"{name}, {job}: {empty:.1f} s, then {warm:.1f} s; compiling {empty - warm:.1f} s",
                flush=True,
            )


def _exact(labels: np.ndarray, n_clusters: int) -> np.ndarray:
    return HCLCE(n_clusters).fit_predict(labels)


def _time_and_peak(fit: Any, labels: np.ndarray, n_clusters: int) -> tuple[float, float]:
    call = partial(fit, labels, n_clusters)
    return timed(call, 1, warm=fit is not dense_recipe)[0], memory_gb()


def exact(options: Options) -> None:
    """HCLCE and eac against the dense SciPy recipe; seconds and peak GB."""
    fits = {"dense recipe": dense_recipe, "HCLCE": _exact, "eac": baselines.eac}
    for name in ("PD", "USPS", "LR"):
        pool = find_pool(options, name)
        for label, fit in fits.items():
            seconds, peak = in_new_process(
                _time_and_peak, fit, pool.ensembles(1)[0], pool.n_classes
            )
            print(f"{name}, {label}: {seconds:.2f} s, {peak:.2f} GB", flush=True)


def seeds(options: Options) -> None:
    """ACC against ccHBGF on ten draws of the Gaussians, at n = 10,000."""
    for k, fit in product((FINE, COARSE), (consensus, cchbgf)):
        cases = [gaussians(options.rows(10**4), seed=seed, k=k) for seed in range(10)]
        scores = [accuracy(truth, fit(labels, 10)) for labels, truth in cases]
        print(f"k = {k}, {fit.__name__}: mean {np.mean(scores):.4f} of {np.round(scores, 3)}")


def stability(options: Options) -> None:
    """The mean ARI between four seeds, on the first ensemble of each pool and on all."""
    table = []
    for name in ("LR", "LS", "MNIST", "PD", "Shuttle_mixed", "Texture", "USPS"):
        pool, scores = find_pool(options, name), []
        for labels in pool.ensembles(10):
            found = [consensus(labels, pool.n_classes, random_state=seed) for seed in range(4)]
            scores.append(np.mean([adjusted_rand_score(a, b) for a, b in combinations(found, 2)]))
        table.append((scores[0], np.mean(scores)))
        print(f"{name}: first {table[-1][0]:.3f}, all {table[-1][1]:.3f}")
    print("mean: first {:.3f}, all {:.3f}".format(*np.mean(table, axis=0)))


def confidence(options: Options) -> None:
    """The error rate of the least confident tenth, over that of the rest."""
    from scipy.optimize import linear_sum_assignment
    from sklearn.metrics import confusion_matrix

    for name in ("PD", "USPS", "MNIST70k_mixed"):
        pool, rates = find_pool(options, name), []
        for labels in pool.ensembles(10):
            model = ScalableHCLCE(pool.n_classes).fit(labels)
            match = linear_sum_assignment(confusion_matrix(model.labels_, pool.truth), True)[1]
            wrong = (match[model.labels_] != pool.truth)[np.argsort(model.confidence_)]
            rates.append([part.mean() for part in np.split(wrong, [len(wrong) // 10])])
        low, rest = np.mean(rates, axis=0)
        print(f"{name}: {low:.3f} against {rest:.3f}, ratio {low / rest:.2f}")


REPORTS = peers, passes, compiling, exact, seeds, stability, confidence

if __name__ == "__main__":
    run_reports(__doc__, REPORTS)
