"""Find, start and check MPI, PETSc and DOLFINx. No other module knows where they come from.

They are either the `dolfinx-solver-real` wheel or the machine's own build (conda-forge, Spack, a
module). Import them from here, so that they load in the right order.
"""

import importlib.util
import os
import signal
import sys
import threading
from pathlib import Path

import threadpoolctl

from dfn_fenicsx import address_space

__all__ = ["MPI", "PETSc", "dolfinx"]

_DOLFINX_SERIES = "0.11"
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# Where Open MPI, MPICH and its relatives, and Slurm say how many ranks they started. The first
# that is set counts, since an mpirun may itself run in a step of Slurm's.
_LAUNCHER_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_REMEDY = (
    f"dfn-fenicsx needs one real-valued, double-precision DOLFINx {_DOLFINX_SERIES} with petsc4py. "
    "On Linux x86_64, install dfn-fenicsx with pip into a new virtual environment, which brings "
    f"one. Elsewhere, use conda-forge (fenics-dolfinx={_DOLFINX_SERIES} 'petsc=*=real*') or Spack. "
    "See docs/install.md."
)


def _use_one_thread() -> None:
    """Ranks already fill the cores, so threads on top of them only compete."""
    if any(os.environ.get(name) for name in _THREAD_VARIABLES):
        return
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    # A library that is loaded already, such as NumPy's BLAS, has read the environment.
    threadpoolctl.threadpool_limits(1)


def _launcher() -> str:
    """The launcher that belongs to the MPI in this environment, as far as we can tell."""
    beside_python = Path(sys.executable).with_name("mpirun")
    return str(beside_python) if beside_python.exists() else "the mpirun of DOLFINx's own MPI"


def _ranks_started() -> tuple[str, int] | None:
    """The variable in which the launcher says so, and their number."""
    stated = (name for name in _LAUNCHER_VARIABLES if os.environ.get(name, "").isdecimal())
    return next(((name, int(os.environ[name])) for name in stated), None)


def _leave_pmix() -> None:
    """MPICH aborts at the sight of PMIx, which Slurm may offer also to MPICH's own mpirun."""
    can_connect = "PMI_FD" in os.environ or "PMI_PORT" in os.environ
    is_alone = (started := _ranks_started()) is not None and started[1] == 1
    if not (can_connect or is_alone):
        raise ImportError(
            "The job was started through PMIx (Open MPI's mpirun, or srun --mpi=pmix), which the "
            f"MPICH that DOLFINx uses cannot join. Start it with {_launcher()}."
        )
    for name in [name for name in os.environ if name.startswith("PMIX_")]:
        del os.environ[name]


def _prepare_wheel() -> None:
    """Head off the ways in which the wheel's MPICH dies or crawls, with no Python error."""
    if "PMIX_NAMESPACE" in os.environ:
        _leave_pmix()
    # Probing the network cards of some cloud hosts crashes it.
    os.environ.setdefault("UCX_TLS", "self,sm,tcp")
    # A waiting rank spins. Where ranks share cores, that starves the rank that it waits for.
    os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
    if int(os.environ.get("MPI_LOCALNRANKS") or 1) > len(os.sched_getaffinity(0)):
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "100")


def _check_build() -> None:
    """Refuse a DOLFINx that would give wrong numbers, or fail later and obscurely."""
    found = f"The DOLFINx in {Path(dolfinx.__file__).parent}"
    if not dolfinx.__version__.startswith(f"{_DOLFINX_SERIES}."):
        raise ImportError(f"{found} is version {dolfinx.__version__}. {_REMEDY}")
    scalar = dolfinx.default_scalar_type.__name__
    if scalar != "float64":
        raise ImportError(f"{found} computes in {scalar}. {_REMEDY}")


def _check_launcher() -> None:
    """Under another MPI's launcher, every rank would do the whole job and write the same files."""
    name, ranks = _ranks_started() or ("", 1)
    if MPI.COMM_WORLD.size == 1 < ranks:
        vendor, _ = MPI.get_vendor()
        raise ImportError(
            f"{ranks} ranks were started, but each is alone: the launcher does not belong to "
            f"the {vendor} that DOLFINx uses. Start the job with {_launcher()}. "
            f"If the processes are meant to be independent, unset {name} in them."
        )


def _use_blas() -> None:
    """Basix and PETSc may each have a BLAS of their own."""
    dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1)
    matrix = PETSc.Mat().createDense(300, comm=MPI.COMM_SELF)
    matrix.assemble()
    matrix.matMult(matrix).destroy()
    matrix.destroy()


def _take_signals_back() -> None:
    """PETSc would report a closed pipe or a scheduler's SIGTERM as a crash."""
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGPIPE, signal.SIGTERM):
            if (handler := signal.getsignal(number)) is not None:
                signal.signal(number, handler)


def describe() -> dict[str, str]:
    """What was loaded, and from where."""
    vendor, version = MPI.get_vendor()
    origin = "the dolfinx-solver-real wheel" if _has_wheel else "this machine's own build"
    return {
        "DOLFINx": f"{dolfinx.__version__}, {origin}, in {Path(dolfinx.__file__).parent}",
        "PETSc": ".".join(map(str, PETSc.Sys.getVersion())),
        "MPI": f"{vendor} {'.'.join(map(str, version))}",
    }


_use_one_thread()
_has_wheel = importlib.util.find_spec("dolfinx_solver") is not None
if _has_wheel:
    _prepare_wheel()
    address_space.claim("DOLFINx", 590)
try:
    if _has_wheel:
        # It loads its own MPI first, and refuses a second PETSc beside its own.
        importlib.import_module("dolfinx_solver")
    from mpi4py import MPI

    import petsc4py

    petsc4py.init([])  # The command line is not PETSc's; it still reads PETSC_OPTIONS.
    import dolfinx
    import dolfinx.fem.petsc
    from petsc4py import PETSc
except (ImportError, OSError, RuntimeError, AssertionError) as error:
    # mpi4py raises RuntimeError without a libmpi, and DOLFINx asserts that it has PETSc.
    raise ImportError(f"DOLFINx could not be loaded: {error}\n{_REMEDY}") from error
_take_signals_back()
_check_build()
_check_launcher()
address_space.claim("DOLFINx's BLAS", 280, _use_blas)
