"""Where compiled kernels are cached, and which of those places can be trusted.

A cache holds pickles and machine code, so whoever can write to it can run code in this process.
"""

import contextlib
import hashlib
import os
import stat
import sys
from functools import cache
from pathlib import Path

import numba

from .fingerprint import PACKAGE_FOLDER, PACKAGE_NAME


def _user_cache_root() -> Path:
    home = Path(os.path.expanduser("~"))
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or home)
    if sys.platform == "darwin":
        return home / "Library" / "Caches"
    return Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")


def _candidates() -> list[Path]:
    """In Numba's order: `NUMBA_CACHE_DIR`, inside the package, and the user's cache folder."""
    place_digest = hashlib.sha256(os.fsencode(PACKAGE_FOLDER)).hexdigest()
    install_name = f"{PACKAGE_NAME}-{place_digest[:12]}"  # so that two installs do not clash
    folders = []
    if chosen_root := vars(numba.config)["CACHE_DIR"]:
        folders.append(Path(chosen_root, install_name))
    folders.append(Path(PACKAGE_FOLDER, "__pycache__", "kernels"))
    user_root = _user_cache_root()
    if user_root.is_absolute():  # "~" stays as it is for a user without a home
        folders.append(user_root / "numba" / install_name)
    return folders


def writable_folder() -> Path | None:
    """The first trusted folder that this user can write to. It is made if it is missing."""
    for folder in _candidates():
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o755, parents=True, exist_ok=True)
            if os.access(folder, os.W_OK) and is_trusted(folder.stat()):
                return folder
    return None


def readable_folders() -> list[Path]:
    """The writable folder, and each trusted read-only one, such as a Docker image's."""
    writable = writable_folder()
    folders = [] if writable is None else [writable]
    for folder in _candidates():
        with contextlib.suppress(OSError):
            if not os.access(folder, os.W_OK) and is_trusted(folder.stat()):
                folders.append(folder)
    return folders


def is_trusted(status: os.stat_result) -> bool:
    """Whether only this user, root or the package's owner can change a file or folder.

    Each of those could change the package itself. Windows's access lists are not examined.
    """
    if sys.platform == "win32":
        return True
    trusted_users = (os.geteuid(), 0, os.stat(PACKAGE_FOLDER).st_uid)
    if status.st_uid not in trusted_users or status.st_mode & stat.S_IWOTH:
        return False
    if status.st_mode & stat.S_IWGRP:
        return _is_personal_group(status.st_gid, status.st_uid)
    return True


@cache
def _is_personal_group(group_id: int, user_id: int) -> bool:
    """Many Linux systems give each user a group of their own, and let it write to new files."""
    import grp
    import pwd

    try:
        group = grp.getgrgid(group_id)
        user_name = pwd.getpwuid(user_id).pw_name
    except KeyError:
        return False
    return group.gr_name == user_name and set(group.gr_mem) <= {user_name}


@cache
def is_trusted_with_contents(folder: str) -> bool:
    """Whether a folder of Numba's own cache is trusted, and each cache file in it."""
    paths = [Path(folder), *Path(folder).glob("*.nb[ic]")]
    try:
        return all(is_trusted(path.stat()) for path in paths)
    except OSError:
        return False
