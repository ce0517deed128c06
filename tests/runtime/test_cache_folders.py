"""Whose files may be loaded as compiled code."""

import os
from types import SimpleNamespace

import pytest

from hclce_fast._runtime import cache

grp = pytest.importorskip("grp")
pwd = pytest.importorskip("pwd")

ME, STRANGER = 54321, 54322
PERSONAL, TEAM, PERSONAL_WITH_GUEST, UNKNOWN = 54331, 54332, 54333, 54334
GROUPS = {
    PERSONAL: SimpleNamespace(gr_name="me", gr_mem=[]),
    TEAM: SimpleNamespace(gr_name="lab", gr_mem=[]),
    PERSONAL_WITH_GUEST: SimpleNamespace(gr_name="me", gr_mem=["guest"]),
}


@pytest.mark.parametrize(
    "owner, group, mode, trusted",
    [
        (ME, TEAM, 0o755, True),
        (0, TEAM, 0o555, True),
        (STRANGER, TEAM, 0o555, False),
        (ME, PERSONAL, 0o757, False),
        (0, PERSONAL, 0o1777, False),
        (ME, PERSONAL, 0o775, True),
        (ME, TEAM, 0o775, False),
        (ME, PERSONAL_WITH_GUEST, 0o775, False),
        (ME, UNKNOWN, 0o775, False),
    ],
)
def test_only_what_others_cannot_write_is_trusted(monkeypatch, owner, group, mode, trusted):
    monkeypatch.setattr(os, "geteuid", lambda: ME)
    monkeypatch.setattr(grp, "getgrgid", GROUPS.__getitem__)
    monkeypatch.setattr(pwd, "getpwuid", lambda _: SimpleNamespace(pw_name="me"))
    status = SimpleNamespace(st_uid=owner, st_gid=group, st_mode=mode)
    assert cache.is_trusted(status) == trusted
