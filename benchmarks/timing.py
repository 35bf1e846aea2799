"""The times that are published: skblockcd's, and those of the peers that came close to winning."""

from dataclasses import dataclass
from typing import Any

from .contenders import BY_NAME, OURS, Contender
from .ledger import Ledger
from .pool import Pool
from .search import climb
from .trial import Request, Trial

Result = dict[str, Any]
CLOSE = 1.5  # peers within this factor of the fastest are timed again


def standing(ledger: Ledger, peer: Contender) -> Result | None:
    """Return a peer's best setting in the ledger, or a lower bound on its time."""
    if peer.name in ledger.failures:
        return {"status": "failed", "reason": ledger.failures[peer.name][:200]}
    reached = [
        _result(
            ledger, Request(peer.name, rung, threads, 0), ledger.trials(peer.name, threads)[rung]
        )
        for threads in (1, 2)
        if (rung := ledger.loosest(peer.name, threads)) is not None
    ]
    if reached:
        return min(reached, key=lambda result: result["seconds"])
    trials = ledger.trials(peer.name, 1)
    if not trials:
        # A CV contains a path, so the path's time bounds it.
        on_path = standing(ledger.path, peer) if ledger.path else None
        return on_path if on_path and on_path["status"] == "not reached" else None
    return {"status": "not reached", "seconds": _round(trials[max(trials)].seconds)}


def fastest(peers: dict[str, Result]) -> str | None:
    """Return the name of the fastest peer that got there."""
    reached = [name for name, result in peers.items() if result["status"] == "reached"]
    return min(reached, key=lambda name: peers[name]["seconds"], default=None)


def speedup(row: Result) -> float | None:
    """Return the fastest peer's time over ours; if no peer got there, a lower bound on that."""
    ours, peers = row.get("ours", {}).get("best", {}), row["peers"]
    if leader := fastest(peers):
        peers = {leader: peers[leader]}
    times = [result["seconds"] for result in peers.values() if "seconds" in result]
    return min(times) / ours["seconds"] if times and ours.get("status") == "reached" else None


@dataclass
class Timer:
    """Times contenders on the pool's current problem, checking the accuracy each time."""

    pool: Pool
    ledger: Ledger
    limit: float

    def certify(self) -> None:
        """Lower F* with a very tight fit of skblockcd, once for each workload."""
        if not self.ledger.certified and not self.ledger.path:
            trial = self.pool.run(Request(OURS.name, OURS.tight_rung, 2, self.limit))
            self.ledger.observe(trial)
            self.ledger.certified = trial.objectives is not None

    def time_ours(self, quick: bool) -> dict[str, Result]:
        """Time skblockcd on 1 and 2 threads and, unless `quick`, in float32."""
        request = Request(OURS.name, self._our_rung(), 1, self.limit, careful=not quick)
        one, two = self._time(request), self._time(request._replace(threads=2))
        best = min(one, two, key=lambda result: (result["status"] != "reached", result["seconds"]))
        results = {"best": best, "1 thread": one, "2 threads": two}
        if not quick:
            single = request._replace(threads=best["threads"], dtype="float32")
            results["float32"] = self._time(single)
        return results

    def retime(self, peers: dict[str, Result]) -> None:
        """Replace the cached results of the fastest peers by fresh ones."""
        while leader := fastest(peers):
            due = [
                name
                for name, result in peers.items()
                if result["status"] == "reached"
                and result["seconds"] <= CLOSE * peers[leader]["seconds"]
                and not result.get("retimed")
            ]
            if not due:
                return
            name = min(due, key=lambda name: peers[name]["seconds"])
            request = Request(name, peers[name]["rung"], peers[name]["threads"], self.limit, True)
            try:
                peers[name] = self._time(request) | {"retimed": True}
            except RuntimeError as error:
                peers[name] = {"status": "failed", "reason": str(error)[:200]}

    def _our_rung(self) -> int:
        """Search the ladder afresh, since the code changes; the last answer is only a hint."""
        if self.ledger.path:
            if self.ledger.path.our_rung is None:
                raise RuntimeError("the same path has to be raced first")
            return self.ledger.path.our_rung

        def run(rung: int) -> Trial:
            trial = self.pool.run(Request(OURS.name, rung, 1, self.limit))
            self.ledger.observe(trial)
            return trial

        trials: dict[int, Trial] = {}
        if hint := self.ledger.our_rung:
            trials[hint - 1] = run(hint - 1)
        rung = climb(run, trials, self.ledger, range(OURS.n_rungs), self.limit)
        if rung is None:
            closest = min(map(self.ledger.error, trials.values()))
            raise RuntimeError(f"not reached in {self.limit:g} s, at best {closest:.1e}")
        self.ledger.our_rung = rung
        return rung

    def _time(self, request: Request) -> Result:
        """Time a setting, tightening it a little if it no longer gets there."""
        for rung in range(request.rung, min(request.rung + 3, BY_NAME[request.contender].n_rungs)):
            request = request._replace(rung=rung)
            trial = self.pool.run(request)
            self.ledger.observe(trial)
            if trial.objectives is None or self.ledger.is_accurate(trial):
                break
        return _result(self.ledger, request, trial)


def _result(ledger: Ledger, request: Request, trial: Trial) -> Result:
    result = {"status": "not reached", "seconds": _round(trial.seconds), "threads": request.threads}
    if ledger.is_accurate(trial):
        tol = _round(BY_NAME[request.contender].tolerance(request.rung))
        result.update(status="reached", rung=request.rung, tol=tol)
        result["error"] = _round(ledger.error(trial))
    return result


def _round(value: float) -> float:
    return float(f"{value:.3g}")
