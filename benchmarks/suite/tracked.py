"""The cases as asv benchmarks: `make asv`."""

import multiprocessing

from .cases import CASES, GRID_CLUSTERS, GRID_RUNS, sizes


class _Tracked:
    timeout = 3_600
    number = 1  # a job is reset before each run
    warmup_time = 0
    rounds = 1
    repeat = 3

    def start(self, name: str) -> None:
        # A child draws the input, so that doing so does not count towards the peak.
        child = multiprocessing.get_context("fork").Process(target=CASES[name].store)
        child.start()
        child.join()
        self.job = CASES[name].start()

    def teardown(self, *parameters: object) -> None:
        self.job.close()

    def time_run(self, *parameters: object) -> None:
        self.job.run()

    def track_peak_memory(self, *parameters: object) -> float:
        """Unlike asv's own `peakmem`, this also sees a job that is a process of its own."""
        self.job.run()
        return self.job.peak_gb()

    track_peak_memory.unit = "GB"

    def track_ari(self, *parameters: object) -> float:
        self.job.run()
        return self.job.data.ari(self.job.clusters())

    track_ari.unit = "ARI"


class Grid(_Tracked):
    param_names = ("k", "m")
    params = (sizes(*GRID_CLUSTERS), sizes(*GRID_RUNS))

    def setup(self, k: int, m: int) -> None:
        self.start(f"grid-k{k}-m{m}")


class Cases(_Tracked):
    param_names = ("case",)
    params = (sizes(*(name for name in CASES if not name.startswith("grid-"))),)

    def setup(self, name: str) -> None:
        self.start(name)
