"""Carry out a plan, so that each file appears whole and checked, or not at all."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from filelock import FileLock, Timeout
from tqdm import tqdm

from cosim.core.faults import Fault, InputError, refusal
from cosim.inputs.cache import cache_folder
from cosim.inputs.public.derivations import derive, is_intact
from cosim.inputs.public.downloads import DownloadError, Downloads
from cosim.inputs.public.folders import cached_data
from cosim.inputs.public.plan import Need, Plan, is_cache

_MENDS = {
    "no origin": "no origin is known for this file; put it in a folder, and name that with --data DIR or COSIM_DATA",
    "incomplete": "your own copy of the model lacks this file; repeat with --data and that folder, to add it",
}


def fill(plan: Plan) -> Plan:
    """Returns the plan as it then stands. What has no origin is refused after the rest has been fetched."""
    if wanted := plan.having("download", "copy"):
        _fetch(plan, wanted)
    if lacking := plan.having("no origin", "incomplete"):
        raise InputError(*(Fault(f"data:{need.name}", "", _MENDS[need.state]) for need in lacking))
    return replace(plan, needs=tuple(replace(need, state="present") if need in wanted else need for need in plan.needs))


def _fetch(plan: Plan, wanted: list[Need]) -> None:
    store = cache_folder() / "downloads"
    redraw_s = 0.1 if sys.stderr.isatty() else 10  # a log keeps every redrawing
    with (
        _scratch(plan.folder, "name another with --data DIR or COSIM_CACHE") as drafts,
        _alone_in(store),
        tqdm(total=plan.download_bytes, unit="B", unit_scale=True, mininterval=redraw_s) as bar,
    ):
        downloads = Downloads(store, bar.update)
        for need in wanted:
            bar.set_postfix_str(Path(need.name).name, refresh=sys.stderr.isatty())
            _draft(need, downloads, drafts / need.name)
        # Nothing is put in place until all is checked, since part of a model would be taken for the whole.
        for need in wanted:
            _put_in_place(drafts / need.name, need.path, replacing=is_cache(plan.folder))
        downloads.discard()


@contextmanager
def _scratch(folder: Path, mend: str) -> Iterator[Path]:
    """Inside the folder, as a move is atomic only within one file system."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=".unfinished-", dir=folder)
    except OSError as error:
        raise refusal(folder, f"this folder cannot be written ({error.strerror}); {mend}") from None
    with scratch as name:
        yield Path(name)


@contextmanager
def _alone_in(store: Path) -> Iterator[None]:
    """One command would otherwise discard the originals that another is reading."""
    lock = FileLock(store.with_suffix(".lock"))
    try:
        store.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except Timeout:
        print("Waiting for another `cosim data` to finish.", file=sys.stderr)
        lock.acquire()
    except OSError as error:
        mend = "name another cache with COSIM_CACHE"
        raise refusal(store, f"this folder cannot be written ({error.strerror}); {mend}") from None
    try:
        yield
    finally:
        lock.release()


def _draft(need: Need, downloads: Downloads, draft: Path) -> None:
    assert need.file
    draft.parent.mkdir(parents=True, exist_ok=True)
    if need.state == "copy":
        shutil.copyfile(cached_data() / need.name, draft)
    else:
        derive(need.file, {original.path: downloads.fetch(original) for original in need.file.originals()}, draft)
    if not is_intact(need.file, draft):
        raise DownloadError(f"{need.name} does not have its pinned SHA-256 once derived, so it was discarded")
    with draft.open("r+b") as stream:
        os.fsync(stream.fileno())


def _put_in_place(draft: Path, path: Path, *, replacing: bool) -> None:
    """A file of the user's may have appeared during the download."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if replacing or not os.path.lexists(path):
        draft.replace(path)
