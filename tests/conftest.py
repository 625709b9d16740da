import pytest


@pytest.fixture(autouse=True)
def private_folders(tmp_path, monkeypatch):
    monkeypatch.setenv("MICROGRID_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def shared_cache(private_folders, tmp_path_factory, worker_id, monkeypatch):
    """For tests that need SDDP's cuts for the same house, and do not test the cache. The first one trains."""
    folder = tmp_path_factory.getbasetemp()
    if worker_id != "master":  # each of xdist's workers has a folder inside the run's
        folder = folder.parent
    monkeypatch.setenv("MICROGRID_CACHE", str(folder / "shared-cache"))


@pytest.fixture
def quick_compiling(monkeypatch):
    """For tests that compile much in JAX and run little. XLA's optimiser would take most of their time."""
    import jax

    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")  # for the commands that a test starts
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
