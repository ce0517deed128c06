from ..helpers import run_python


def test_the_solver_imports_scipys_heavy_parts_only_when_it_runs():
    code = """
        import sys
        import scipy.sparse
        import numba
        before = set(sys.modules)
        import hclce_fast._hclce.algorithms, hclce_fast._linalg.linkage
        heavy = {"scipy.linalg", "scipy.sparse.linalg", "scipy.sparse.csgraph", "sklearn"}
        print(sorted(heavy & set(sys.modules) - before))
    """
    assert run_python(code).strip() == "[]"
