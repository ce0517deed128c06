"""The reports on time and memory: `speed`, `peers`, `literal` and `recipe`."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from hclce_fast.metrics import accuracy

from .measure import ROOT, Contender, Effort, Timing, measure
from .peers import CcHBGF, DenseRecipe, Literal
from .pools import Pool, named_pools
from .suite.cases import CASES, select
from .suite.inputs import SCRATCH, Input, Stored, kmeans
from .suite.jobs import Baseline, Consensus, Exact
from .tables import Row, Table


def _columns(timing: Timing, data: Stored, prefix: str = "") -> Row:
    n_samples, n_runs = data.shape
    columns = {
        "seconds": timing.failure or timing.seconds,
        "ns a label": 1e9 * timing.seconds / (n_samples * n_runs),
        "ARI": data.ari(timing.clusters),
        "peak GB": timing.peak_gb,
        "calls": timing.n_calls,
    }
    return {prefix + name: value for name, value in columns.items()}


def _describe(name: str, data: Stored) -> Row:
    n_samples, n_runs = data.shape
    return {"case": name, "samples": n_samples, "runs": n_runs, "clusters": data.n_clusters}


def speed(
    cases: Sequence[str] = ("*",),
    *,
    against: Path | None = None,
    repeats: int = 9,
    budget: float = 20,
    limit: float | None = None,
    shrink: int = 1,
    scratch: Path = SCRATCH,
) -> list[Table]:
    """The time, ARI and peak memory of the timing cases, beside another checkout if one is given.

    A time is the median of warm calls. Each version has a process of its own, and they take turns.
    A first call that compiles nothing and is longer than the budget is the only one. The peak is
    that of the whole process, with its input. ARI is over the first 10,000,000 samples.
    """
    if against and not (against / "hclce_fast" / "__init__.py").exists():
        raise ValueError(f"{against} is no checkout of hclce_fast.")
    checkouts = [ROOT, against] if against else [ROOT]

    def time_case(name: str) -> Row:
        case = CASES[name]
        data = case.source.store(scratch, shrink)
        make_job = partial(case.job, data, **case.options)
        contenders = [Contender(make_job, checkout) for checkout in checkouts]
        ours, *others = measure(contenders, Effort(repeats, budget, limit))
        row = _describe(name, data) | {"method": ours.method} | _columns(ours, data)
        for other in others:
            row |= _columns(other, data, "other's ")
            row["speed-up"] = other.seconds / ours.seconds
        return row

    title = f"Speed, against {against}" if against else "Speed"
    return [Table(title, map(time_case, select(cases)))]


def peers(
    cases: Sequence[str] = ("shape-10", "shape-100", "shape-1000"),
    *,
    repeats: int = 9,
    budget: float = 20,
    limit: float | None = 600,
    shrink: int = 1,
    scratch: Path = SCRATCH,
    picture: Path | None = None,
) -> list[Table]:
    """`consensus` beside ccHBGF on the inputs of some cases, timed as in `speed`. Both are told k.

    For a picture of time against n: peers 'ten-1e[456]' 'coarse-*' --picture FOLDER
    """

    def time_cases(names: list[str]) -> Iterator[Row]:
        rows = []
        for name in names:
            data = CASES[name].source.store(scratch, shrink)
            contenders = [Contender(partial(job, data)) for job in (Consensus, CcHBGF)]
            ours, peer = measure(contenders, Effort(repeats, budget, limit))
            row = _describe(name, data) | _columns(ours, data) | _columns(peer, data, "ccHBGF ")
            row["speed-up"] = peer.seconds / ours.seconds
            rows.append(row)
            yield row
        if picture:
            draw_times(rows, picture)

    return [Table("consensus and ccHBGF", time_cases(select(cases)))]


def draw_times(rows: list[Row], folder: Path) -> None:
    """Seconds against samples, with a line for each method and kind of case."""
    from matplotlib.figure import Figure

    figure = Figure((6.5, 4), layout="constrained")
    ax = figure.subplots()
    kinds = {"ten-": ("k from 10 to 60", "-"), "coarse-": ("k = 10", "--")}
    for kind, (runs, line) in kinds.items():
        own = [row for row in rows if row["case"].startswith(kind) and row["ccHBGF calls"]]
        samples = [row["samples"] for row in own]
        ours = [row["seconds"] for row in own]
        theirs = [row["ccHBGF seconds"] for row in own]
        ax.loglog(samples, ours, f"C0o{line}", label=f"consensus, {runs}")
        ax.loglog(samples, theirs, f"C1o{line}", label=f"ccHBGF, {runs}")
    ax.set(xlabel="samples", ylabel="seconds", title="20 base partitions, 10 clusters")
    ax.legend()
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "time.png", dpi=110)


def _cost(timing: Timing, name: str) -> Row:
    return {f"{name} seconds": timing.failure or timing.seconds, f"{name} peak GB": timing.peak_gb}


def literal(
    *,
    samples: Sequence[int] = (200, 500, 1_000, 2_000),
    repeats: int = 3,
    budget: float = 10,
    scratch: Path = SCRATCH,
) -> list[Table]:
    """`HCLCE` beside docs/paper-in-numpy.md, which needs over 7 GB for 2,000 samples."""

    def time_size(n_samples: int) -> Row:
        data = Input(kmeans, n_samples).store(scratch)
        contenders = [Contender(partial(job, data)) for job in (Literal, Exact)]
        plain, ours = measure(contenders, Effort(repeats, budget))
        has_failed = plain.failure or ours.failure
        return {
            "samples": data.shape[0],
            **_cost(plain, "NumPy"),
            **_cost(ours, "HCLCE"),
            "speed-up": plain.seconds / ours.seconds,
            "same cluster": None if has_failed else accuracy(plain.clusters, ours.clusters),
        }

    return [Table("HCLCE and the literal NumPy version", map(time_size, samples))]


def recipe(
    folder: Path,
    *,
    pools: Sequence[str] = ("PD", "USPS", "LR"),
    repeats: int = 3,
    budget: float = 10,
    scratch: Path = SCRATCH,
) -> list[Table]:
    """`HCLCE` and `eac` beside the dense SciPy recipe, on the first ensemble of some pools."""
    jobs = {"recipe": DenseRecipe, "HCLCE": Exact, "eac": partial(Baseline, name="eac")}

    def time_pool(pool: Pool) -> Row:
        data = Stored(scratch.resolve() / "pools" / pool.name)
        data.save(pool.ensembles(1)[0], pool.truth)
        contenders = [Contender(partial(job, data)) for job in jobs.values()]
        row = {"pool": pool.name, "samples": len(pool.truth)}
        for name, timing in zip(jobs, measure(contenders, Effort(repeats, budget)), strict=True):
            row |= _cost(timing, name)
        return row

    return [Table("HCLCE, eac and the dense recipe", map(time_pool, named_pools(folder, pools)))]
