import signal
import subprocess
import sys

import pytest


def run(script):
    return subprocess.run(
        [sys.executable, "-c", script],
        capture_output=True,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c_does_not_wait_for_the_conic_solver():
    script = """
import os, signal, threading, cvxpy, numpy as np, rgs_cvx as rgs
X = np.random.default_rng(0).random((150, 5))
finished, real = [], cvxpy.Problem.solve
def solve(*args, **options):
    threading.Timer(1.0, os.kill, (os.getpid(), signal.SIGINT)).start()
    finished.append(real(*args, **options))
cvxpy.Problem.solve = solve
try:
    rgs.solve_conic(rgs.Problem(rgs.anova_grams(X), X.prod(axis=1), 1e-5), working_set=False)
except KeyboardInterrupt:
    running = [t for t in threading.enumerate() if t.daemon]
    print("interrupted", len(finished), len(running))
"""
    done = run(script)
    assert (done.stdout, done.returncode) == ("interrupted 0 1\n", 0)


# The call ends, and so leaves compiled code, just as the interpreter is shutting down.
ENDS_DURING_SHUTDOWN = """
import os, signal, threading, time, numpy as np, scipy.sparse
from rgs_cvx._util.interrupts import interruptibly
class SlowToCollect:
    def __del__(self, sleep=time.sleep):
        sleep(0.5)
lingering, A = SlowToCollect(), scipy.sparse.csr_array(np.ones((100, 100)))
def call():
    os.kill(os.getpid(), signal.SIGINT)
    for _ in range(300):
        A @ A
    print("ended", flush=True)
try:
    interruptibly(call)
except KeyboardInterrupt:
    pass
"""
STOPS_CLARABEL = """
import os, signal, clarabel, numpy as np, rgs_cvx as rgs
from rgs_cvx._util.interrupts import EXITING
class Watched:
    def __init__(self, *data, real=clarabel.DefaultSolver):
        self.real = real(*data)
        self.set_termination_callback = self.real.set_termination_callback
    def solve(self):
        os.kill(os.getpid(), signal.SIGINT)
        EXITING.wait()
        print(self.real.solve().status, flush=True)
clarabel.DefaultSolver = Watched
X = np.random.default_rng(0).random((20, 2))
try:
    rgs.solve_conic(rgs.Problem(rgs.anova_grams(X), X.prod(axis=1), 1e-5))
except KeyboardInterrupt:
    pass
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize(
    ("script", "printed"),
    [(ENDS_DURING_SHUTDOWN, "ended\n"), (STOPS_CLARABEL, "CallbackTerminated\n")],
    ids=["any call", "clarabel"],
)
def test_an_abandoned_call_ends_before_python_does(script, printed):
    done = run(script)
    assert (done.stdout, done.stderr, done.returncode) == (printed, "", 0)


AT_AN_IMPORT = """
import sys
class Interrupting:
    def find_spec(self, name, *_):
        if name == "numpy":
            {}
sys.meta_path.insert(0, Interrupting())
from rgs_cvx.cli.main import main
sys.exit(main(["demo"]))
"""


@pytest.mark.parametrize(
    "fault", ["raise KeyboardInterrupt", "raise ImportError from KeyboardInterrupt()"]
)
def test_ctrl_c_while_the_libraries_load_ends_the_command_quietly(fault):
    done = run(AT_AN_IMPORT.format(fault))
    assert (done.stderr, done.returncode) == ("", 130)
