import os
import sys
import tempfile
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
# Tests compile into a cache of their own, and never see the user's datasets.
_SCRATCH = tempfile.TemporaryDirectory()
os.environ["N2N_CACHE_DIR"] = f"{_SCRATCH.name}/cache"
os.environ["TFDS_DATA_DIR"] = f"{_SCRATCH.name}/no_datasets"

# What a contributor may be without. A skip for want of one names it in its reason.
OPTIONAL_SETTINGS = ("N2N_TEST_DATA", "N2N_TEST_HUB", "N2N_TEST_LIBTPU")
SLOWEST_FILES = ("test_paper_experiments", "test_sharding", "test_training", "test_tiny_models_learn")


def pytest_collection_modifyitems(items):
    """The slowest files go first, and then any with a slow test, so that the workers finish together."""
    has_slow_test = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: (item.path.stem not in SLOWEST_FILES, item.path not in has_slow_test))


def forbid_skip(report):
    """Under `.ci/run`, which installs every program, only an optional setting that is unset excuses a skip."""
    if report.skipped and os.environ.get("N2N_FORBID_SKIPS"):
        unset = [name for name in OPTIONAL_SETTINGS if not os.environ.get(name)]
        if not any(name in str(report.longrepr) for name in unset):
            report.outcome = "failed"
            report.longrepr = f"Skips are forbidden here: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    return forbid_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    """A whole file is skipped here, by `pytest.importorskip` at its top."""
    return forbid_skip((yield))


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("N2N_TEST_DATA"):
        pytest.skip("N2N_TEST_DATA does not name the development data")
    return Path(os.environ["N2N_TEST_DATA"]).resolve()


@pytest.fixture
def n2n(capfd):
    """Runs the command in this process, and gives its exit code, output and lines of standard error."""
    from n2n_jax.cli import main

    def run(*arguments):
        capfd.readouterr()
        try:
            code = main.n2n([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        out, err = capfd.readouterr()
        return code, out, err.splitlines()

    data_dir = os.environ["TFDS_DATA_DIR"]
    yield run
    os.environ["TFDS_DATA_DIR"] = data_dir


@pytest.fixture
def quick_compiles():
    """For tiny models, where compiling well takes longer than it saves."""
    import jax

    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture(scope="session")
def toy_data(tmp_path_factory):
    """The flag for a prepared `pairs` dataset of toy takes."""
    from fixtures import write_toy_pairs

    from n2n_jax.tasks.builders.prepare import prepare

    folder = tmp_path_factory.mktemp("toy")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TFDS_DATA_DIR", str(folder / "tfds"))
        assert not prepare("pairs", write_toy_pairs(folder / "takes")).problems
    return f"--tfds_data_dir={folder / 'tfds'}"


@pytest.fixture(scope="module", autouse=True)
def forget_gins_registrations():
    """gin knows a configurable by the first alias that imported it, so one file's aliases would hide another's."""

    def registered():
        gin = sys.modules.get("gin")
        return dict(gin.config._INVERSE_REGISTRY) if gin else {}

    before = registered()
    yield
    for function, configurable in registered().items():
        if function not in before and configurable.import_source is not None:
            config = sys.modules["gin"].config
            config.clear_config()
            del config._INVERSE_REGISTRY[function]
            if configurable.selector in config._REGISTRY:
                config._REGISTRY.pop(configurable.selector)
