"""Running a reader's estimator: the keywords that it wants, its errors, and blocks of trials."""

import inspect
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from crlb_lab import progress


def wanted(estimator: Callable[..., Any], **offers: Any) -> dict[str, Any]:
    """The keywords that the estimator names, less any that `functools.partial` has fixed."""
    if not callable(estimator):
        raise ValueError(f"estimator={estimator!r:.60}: give a function of Y")
    names = inspect.signature(estimator).parameters
    fixed = getattr(estimator, "keywords", {})
    return {key: value for key, value in offers.items() if key in names and key not in fixed}


def call(estimator: Callable[..., Any], where: str, *arguments: Any, **keywords: Any) -> Any:
    """Its result, or an error that says in which trial it failed."""
    try:
        with progress.hidden():
            return estimator(*arguments, **keywords)
    except Exception as error:
        message = f"{type(error).__name__} in {where}: {error}"
        raise RuntimeError(f"the estimator raised {message}") from error


def in_parallel(
    work: Callable[..., Any],
    jobs: Callable[[], Iterable[tuple[Any, ...]]],
    n_jobs: int | None,
    n_trials: int,
    show_progress: bool,
) -> Iterator[tuple[tuple[Any, ...], Any]]:
    """Each job with `work(*job)`, in order. A job ends with its range of trials.

    `jobs` makes them afresh at each call, since there may be too many to hold.
    """
    results = Parallel(n_jobs, return_as="generator")(delayed(_alone)(work, job) for job in jobs())
    with tqdm(total=n_trials, unit="trial", disable=not show_progress) as bar:
        for job, result in zip(jobs(), results, strict=True):
            yield job, result
            bar.update(len(job[-1]))


@threadpool_limits.wrap(limits=1)  # sums in another order would change the last digits
def _alone(work: Callable[..., Any], job: tuple[Any, ...]) -> Any:
    return work(*job)
