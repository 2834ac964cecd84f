"""From a batch's config to its jobs: which sources there are, and the settings and folder of each."""

from __future__ import annotations

import hashlib
import os
import re
from dataclasses import dataclass
from pathlib import Path

from noisecorr.batches.config import Config, Settings
from noisecorr.batches.folder import RECORD, Folder
from noisecorr.batches.questions import Questions
from noisecorr.batches.sources import Source, is_saved, local_source, matching_paths, remote_sources
from noisecorr.io.remote.sources import Assets, dandi_server, is_dandi, is_remote, parse, shown
from noisecorr.messages import listing

STEM_LETTERS = 80  # well within any file system's limit on a name
HASH_DIGITS = 10  # even a thousand files of one name are unlikely to share them


@dataclass(frozen=True)
class Job:
    name: str  # free of credentials
    location: str
    settings: Settings
    folder: Folder
    questions: Questions
    animal: str | None = None  # if the config names it


def plan(config: Config, *, overwrite: bool) -> tuple[list[Job], dict[str, str]]:
    """A job for each source, and the reason for each pattern that gave none."""
    found, missing = _find_all(config)
    names = {identity: _relative(shown(source.location), config.base) for identity, source in found.items()}
    matches = {
        pattern: _matching(pattern, list(found), config.base) for pattern in (*config.per_source, *config.animals)
    }
    for pattern, identities in matches.items():
        unreachable = pattern in missing or (is_dandi(pattern) and any(map(is_dandi, missing)))
        if not identities and not unreachable:
            what = "per_source has settings" if pattern in config.per_source else "animals has a name"
            raise ValueError(
                f"{what} for {shown(pattern)!r}, which matches none of the sources. "
                f"Write it as in sources, which are: {listing(names.values(), 6)}."
            )
    jobs = []
    for identity, source in found.items():
        settings = config.settings(pattern for pattern in config.per_source if identity in matches[pattern])
        animal = next(
            (name for pattern, name in reversed(config.animals.items()) if identity in matches[pattern]), None
        )
        if is_dandi(source.location):  # a worker's environment may name another server, or none
            settings["load"]["api_url"] = dandi_server(settings["load"].get("api_url"))
        path = config.out / _folder_name(source.location, config.out)
        fingerprint, *earlier = source.fingerprints(**settings)
        folder = Folder(path, fingerprint, overwrite, managed=True, earlier_fingerprints=tuple(earlier))
        jobs.append(Job(names[identity], source.location, settings, folder, config.questions, animal))
    if not any(is_saved(job.location) for job in jobs):  # whose axes are known only once they are read
        config.questions.check_settings([job.settings for job in jobs])
    return jobs, {shown(pattern): why for pattern, why in missing.items()}


def _find_all(config: Config) -> tuple[dict[str, Source], dict[str, str]]:
    """Each source once, by its identity, and the reason for each pattern that gave none."""
    found: dict[str, Source] = {}
    missing = {}
    for pattern in config.sources:
        try:
            for source in _find(pattern, config):
                found.setdefault(_identity(source.location), source)
        except (ValueError, OSError) as error:
            missing[pattern] = str(error)
    if not found:
        raise FileNotFoundError(" ".join(dict.fromkeys(missing.values())))
    return found, missing


def _find(pattern: str, config: Config) -> list[Source]:
    if is_remote(pattern):
        return remote_sources(pattern, config.settings()["load"])
    paths = [path for path in matching_paths(pattern, config.base) if not _is_output(path, config.out)]
    if not paths:
        where = "" if Path(pattern).anchor else f" in {config.base}"
        raise FileNotFoundError(f"No file matches {pattern!r}{where}.")
    return [local_source(path) for path in paths]


def _is_output(path: Path, out: Path) -> bool:
    if path.parent.parent == out and (path.parent / RECORD).exists():
        return True
    return path.parent == out and bool(re.fullmatch(r"summary(\.latest)?(\.edited-\d+)?\.csv", path.name))


def _identity(location: str) -> str:
    return location if is_remote(location) else os.path.realpath(location)


def _matching(pattern: str, identities: list[str], base: Path) -> set[str]:
    """The sources that a pattern of `per_source` means."""
    if is_remote(pattern) and isinstance(wanted := parse(pattern), Assets):
        template = re.escape(str(wanted._replace(version=wanted.version or "\0")))
        expression = template.replace("\0", "[^/]+").replace(r"\*", ".*")
        return set(filter(re.compile(expression, re.IGNORECASE).fullmatch, identities))
    candidates = [pattern] if is_remote(pattern) else map(str, matching_paths(pattern, base))
    return set(map(_identity, candidates)) & set(identities)


def _relative(location: str, base: Path) -> str:
    return Path(location).relative_to(base).as_posix() if Path(location).is_relative_to(base) else location


def _folder_name(location: str, out: Path) -> str:
    """It depends on no other source, so adding one renames nothing, and neither does moving the whole project."""
    stem = re.sub(r"[^A-Za-z0-9_-]+", "_", Path(shown(location)).stem).strip("_-")[:STEM_LETTERS] or "recording"
    digest = hashlib.sha256(os.fsencode(_relative(location, out.parent))).hexdigest()
    return f"{stem}-{digest[:HASH_DIGITS]}"
